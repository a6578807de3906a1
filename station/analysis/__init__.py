"""From curves to answers: power at STC, a model of the device, and what is changing.

Each name is imported when it is first used.
"""

from typing import TYPE_CHECKING

from station.lazy import load_on_first_use

if TYPE_CHECKING:
    from station.analysis.devices import study_devices
    from station.analysis.expectation import expected, expected_curve
    from station.analysis.flags import FLAGS
    from station.analysis.given import Given, given_by_rig
    from station.analysis.study import Study

__all__ = ["FLAGS", "Given", "Study", "expected", "expected_curve", "given_by_rig", "study_devices"]

if not TYPE_CHECKING:
    __getattr__ = load_on_first_use(
        __name__,
        FLAGS="flags",
        Given="given",
        Study="study",
        expected="expectation",
        expected_curve="expectation",
        given_by_rig="given",
        study_devices="devices",
    )
