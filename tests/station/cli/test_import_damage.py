"""`import` of one archive into another, when either is damaged."""

import h5py
import numpy as np

from station import Archive, Sweep


def archive_of(path, count):
    noise = np.random.default_rng(count)
    archive = Archive(path)
    for _ in range(count):
        archive.add(Sweep(voltage=noise.random(5000), current=noise.random(5000)))
    return archive


def test_sweeps_lost_to_damage_are_not_said_to_be_there_already(pvstation, tmp_path):
    archive_of(tmp_path / "source", 2)
    path = next((tmp_path / "source" / "sweeps").glob("*.h5"))
    with h5py.File(path) as file:
        start = file["points/current"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    # More than the file's parity makes up for.
    content[start : start + 4096] = bytes(4096)
    path.write_bytes(content)
    result = pvstation("import", "source", "--archive", "target")
    assert (result.status, result.out) == (1, "Added 1 sweep to target.\n")
    assert path.name in result.err


def test_a_stray_file_in_the_target_is_named_and_stops_nothing(pvstation, tmp_path):
    archive_of(tmp_path / "source", 2)
    archive_of(tmp_path / "target", 1)
    (tmp_path / "target" / "sweeps" / "copy.h5").write_text("not HDF5")
    result = pvstation("import", "source", "--archive", "target")
    assert (result.status, result.out) == (1, "Added 2 sweeps to target.\n")
    assert result.err.count("copy.h5") == 1
