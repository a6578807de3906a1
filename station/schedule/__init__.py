"""Unattended runs: the scheduler, and the ways to watch and command it."""

from station.schedule.attached import attach, pause_and_make_safe
from station.schedule.control import Control
from station.schedule.local import LocalControl
from station.schedule.state import Logged, RunState

__all__ = ["Control", "LocalControl", "Logged", "RunState", "attach", "pause_and_make_safe"]
