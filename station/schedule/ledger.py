"""Which slots the event log accounts for, so that each is in it exactly once.

A slot is a multiple of the interval, in seconds since the epoch. The archive is the only memory:
a restart, or a clock that has gone back, finds its place by reading it.
"""

import enum
import math
from collections.abc import Iterator

from station.acquisition import Station
from station.archive import Event
from station.schedule.journal import Journal, moment
from station.schedule.state import Logged
from station.schedule.sun import Sun
from station.selection import Selection

DOWNTIME = "downtime"
CLOCK_STEP = "clock step"
OVERRUN = "overrun"
_ENROLLED = "device"
# A longer gap, half a year at the default interval, is one event.
_LONGEST_BACKLOG = 50_000


class Standing(enum.Enum):
    NEW = enum.auto()
    # Logged as missed by a clock that was ahead. The time has come after all.
    WRITTEN_OFF = enum.auto()
    DONE = enum.auto()


class Ledger:
    def __init__(self, station: Station, journal: Journal, sun: Sun) -> None:
        self._archive, self._journal, self._sun = station.archive, journal, sun
        self._interval = station.rig.schedule.interval_s
        self._devices = tuple(device.name for device in station.rig.device)
        # For each device: the time up to which slots have been dealt with, and the latest slot
        # that the log may hold. They differ once the clock has gone back.
        self._passed: dict[str, float] = {}
        self._latest = {name: self._last_known(name, None) for name in self._devices}

    @property
    def end(self) -> float:
        """The latest slot in the log."""
        return max(self._latest.values())

    def slot_at(self, time: float) -> int:
        return int(time // self._interval) * self._interval

    def last_sweep(self) -> tuple[float, str] | tuple[None, None]:
        """The time and device of the rig's latest sweep in the archive."""
        for sweep in self._archive.sweeps(Selection(devices=self._devices, latest=1)):
            if sweep.time is not None and sweep.device is not None:
                return sweep.time.timestamp(), sweep.device
        return None, None

    def was_left_paused(self) -> bool:
        """Whether the last run was cut off, by a crash or a power cut, while paused."""
        for event in self._archive.events(newest_first=True):
            if event.slot is not None and event.device in self._devices:
                return event.reason == "paused"
            if event.kind in ("pause", "resume", "stop"):
                return event.kind == "pause"
        return False

    def advance(self, slot: int, cause: str) -> None:
        """Move to `slot`, and log the slots jumped over as missed for `cause`."""
        for device in self._devices:
            if device not in self._passed:
                self._pick_up(device, slot)
            first = self.slot_at(self._passed[device]) + self._interval
            if missed := range(first, slot, self._interval):
                self._write_off(device, missed, cause)
            self._passed[device] = slot

    def claim(self, device: str, slot: int) -> Standing:
        """What the log says of a slot. The caller logs one that is new."""
        if slot > self._latest[device]:
            self._latest[device] = slot
            return Standing.NEW
        event = self._logged(device, range(slot, slot + 1)).get(slot)
        if event is None:
            return Standing.NEW
        return Standing.WRITTEN_OFF if event.reason in (DOWNTIME, CLOCK_STEP) else Standing.DONE

    def _last_known(self, device: str, before: float | None) -> float:
        """The device's last slot, or the moment before its first. Minus infinity if it is new."""
        until = None if before is None else moment(before)
        for event in self._archive.events(
            Selection(devices=(device,), until=until), newest_first=True
        ):
            if event.slot is not None:
                return event.slot.timestamp()
            if event.kind == _ENROLLED:
                return self.slot_at(event.time.timestamp()) - 1
        return -math.inf

    def _pick_up(self, device: str, slot: int) -> None:
        last = self._last_known(device, slot + self._interval)
        if math.isfinite(last):
            self._passed[device] = last
            self._credit_unlogged_sweeps(device, self.slot_at(last) + self._interval, slot)
        else:
            # On disk before the first sweep, so that a crash in the first slot leaves a trace.
            self._passed[device] = slot - 1
            line = Logged(slot, _ENROLLED, device, "scheduled from here on")
            self._journal.log_backlog([line])
            self._journal.write_lines()

    def _credit_unlogged_sweeps(self, device: str, first: int, last: int) -> None:
        """A crash can come between storing a sweep and logging it."""
        if first > last:
            return
        since, until = moment(first), moment(last + self._interval)
        found = {
            self.slot_at(sweep.time.timestamp()): sweep.id
            for sweep in self._archive.sweeps(
                Selection(devices=(device,), since=since, until=until)
            )
            if sweep.completed and sweep.time is not None
        }
        self._journal.log_backlog(
            Logged(slot, "sweep", device, "found in the archive after a restart", slot, sweep_id)
            for slot, sweep_id in found.items()
        )
        self._latest[device] = max([self._latest[device], *found])

    def _write_off(self, device: str, slots: range, cause: str) -> None:
        span = f"{moment(slots[0]):%Y-%m-%d %H:%M:%S} to {moment(slots[-1]):%Y-%m-%d %H:%M:%S} UTC"
        if len(slots) > _LONGEST_BACKLOG:
            self._journal.log("gap", f"{cause}: {len(slots)} slots, {span}", device=device)
            return
        logged = self._logged(device, slots) if slots[0] <= self._latest[device] else {}
        self._journal.log_backlog(self._skips(device, slots, cause, set(logged)))
        self._latest[device] = max(self._latest[device], slots[-1])

    def _skips(self, device: str, slots: range, cause: str, logged: set[int]) -> Iterator[Logged]:
        for slot in slots:
            if slot not in logged:
                yield Logged(
                    slot, "skip", device, cause if self._sun.is_up(slot) else "night", slot
                )

    def _logged(self, device: str, slots: range) -> dict[int, Event]:
        self._journal.write_lines()
        since, until = moment(slots[0]), moment(slots[-1] + self._interval)
        events = self._archive.events(Selection(devices=(device,), since=since, until=until))
        return {int(event.slot.timestamp()): event for event in events if event.slot is not None}
