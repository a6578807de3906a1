"""Helpers for tests that drive a station or the command line."""

import contextlib
import json
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import pyvisa

from sim_hw import AcceleratedClock, Bench, Device
from station import Archive, Station
from station.rig import rig_text
from station.simulation import Simulation

ESP160 = Path(__file__).parents[2] / "station" / "examples" / "esp160.csv"
COMMAND = [sys.executable, "-m", "station"]
# A 72-cell module: Voc 43.887 V, Pmp 284.80 W.
LARGE_MODULE = Device(
    photocurrent=8,
    saturation_current=5e-10,
    ideality=1.01,
    resistance_series=0.1,
    resistance_shunt=3000,
    cells=72,
)


@dataclass
class Running:
    station: Station
    bench: Bench
    events: list = field(default_factory=list)

    def heard(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def stored(self):
        return stored_in(self.station.archive.path)


@contextlib.contextmanager
def running(folder, *, tolerant=False, **options):
    """An open station on a simulated bench, by default on the accelerated clock."""
    options.setdefault("clock", AcceleratedClock())
    with Simulation(**options) as simulation:
        station = Station(
            simulation.rig, archive=folder / "archive", clock=simulation.clock, tolerant=tolerant
        )
        rig = Running(station, simulation.bench)
        station.subscribe(rig.events.append)
        with station:
            yield rig


def stored_in(folder):
    return list(Archive(folder).sweeps()) if any(Path(folder).rglob("*.h5")) else []


def rig_file(folder, simulation, **tables):
    path = folder / "rig.toml"
    data = simulation.rig_data() | {"archive": "archive"} | tables
    path.write_text(rig_text(data), encoding="utf-8")
    return path


def leave_on(bench):
    """Switch a simulated Rigol on, as another program or a hand at the panel might."""
    manager = pyvisa.ResourceManager("@py")
    with manager.open_resource(bench.source.address, read_termination="\n", timeout=30_000) as load:
        assert load.query(":SOUR:FUNC VOLT;:SOUR:VOLT 10;:SOUR:INP:STAT ON;:SOUR:INP:STAT?") == "1"


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def records(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return [json.loads(line, parse_constant=refuse) for line in self.out.splitlines()]


@contextlib.contextmanager
def started(*arguments, **options):
    """The real command, in a process of its own that does not outlive the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, encoding="utf-8", **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    out, err = process.communicate(timeout=240)
    assert "Traceback" not in err, err
    return Finished(process.returncode, out, err)
