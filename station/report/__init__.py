"""One self-contained HTML report on a sweep, a device or a campaign."""

from typing import TYPE_CHECKING

from station.lazy import load_on_first_use

if TYPE_CHECKING:
    from station.report.writing import write_report

__all__ = ["write_report"]

if not TYPE_CHECKING:
    __getattr__ = load_on_first_use(__name__, write_report="writing")
