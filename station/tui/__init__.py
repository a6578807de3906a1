"""The terminal UI: a thin client of a station's control and its archive."""

from station.tui.launch import run_ui

__all__ = ["run_ui"]
