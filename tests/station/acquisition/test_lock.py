"""One holder at a time, and nothing left behind."""

import contextlib
import os

import pytest

from station import Station
from station.acquisition import lock
from station.acquisition.lock import RigBusyError, RigLock, rig_key
from station.rig import parse_rig
from station.simulation import Simulation

posix_only = pytest.mark.skipif(os.name != "posix", reason="filelock does this on Windows")


def rig_at(resource):
    source = {"driver": "keithley2450", "resource": resource}
    return parse_rig({"source": source, "device": {"name": "a"}})


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """A rig that is never opened, whose lock is in `tmp_path`."""
    monkeypatch.setattr(lock, "_lock_folder", lambda: tmp_path)
    return rig_at("GPIB::24::INSTR")


@pytest.mark.parametrize("other", ["::5025::SOCKET", "::inst0::INSTR", "::hislip0::INSTR"])
def test_every_way_into_one_lan_instrument_takes_the_same_lock(other):
    def key(resource):
        return rig_key(rig_at(resource))

    assert key(f"TCPIP0::192.0.2.10{other}") == key("TCPIP::192.0.2.10::INSTR")
    assert key("TCPIP::192.0.2.10::gpib0,5::INSTR") != key("TCPIP::192.0.2.10::gpib0,6::INSTR")


def test_two_stations_cannot_drive_one_source_however_it_is_spelt(tmp_path):
    with Simulation() as simulation, Station(simulation.rig, archive=tmp_path):
        data = simulation.rig_data()
        address = data["source"]["resource"]
        data["source"]["resource"] = address.replace("TCPIP0::127.0.0.1", "TCPIP::localhost")
        with pytest.raises(RigBusyError), Station(parse_rig(data), archive=tmp_path):
            pass


def test_only_the_holder_removes_the_file_even_one_that_a_killed_process_left(rig, tmp_path):
    (tmp_path / f"pvstation-{rig_key(rig)}.lock").touch()
    with RigLock(rig):
        for _ in range(2):
            with pytest.raises(RigBusyError), RigLock(rig):
                pass
    assert list(tmp_path.iterdir()) == []


@posix_only
def test_a_file_that_was_removed_between_opening_and_locking_is_no_lock(rig, monkeypatch):
    with contextlib.ExitStack() as holder:
        holder.enter_context(RigLock(rig))
        flock = lock.fcntl.flock

        def change_hands_first(descriptor, operation):
            monkeypatch.setattr(lock.fcntl, "flock", flock)
            holder.close()
            holder.enter_context(RigLock(rig))
            flock(descriptor, operation)

        monkeypatch.setattr(lock.fcntl, "flock", change_hands_first)
        with pytest.raises(RigBusyError), RigLock(rig):
            pass


@posix_only
def test_other_users_can_open_the_file_whatever_the_umask(rig, tmp_path):
    umask = os.umask(0o077)
    try:
        with RigLock(rig):
            assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o644]
    finally:
        os.umask(umask)
