from station.archive import Archive, write_file
from station.files.options import ReadOptions
from station.inputs import Curves
from station.selection import Selection
from tests.station.archive.builders import numbered, numbers_of


def test_the_latest_of_files_and_of_an_archive_come_in_input_order(tmp_path):
    paths = [tmp_path / name for name in ("first.h5", "archive", "last.h5")]
    write_file(paths[0], map(numbered, [9, 1]))
    Archive(paths[1]).add_all(map(numbered, [3, 4, 5]))
    write_file(paths[2], map(numbered, [2, 8]))
    curves = Curves(paths, ReadOptions(), Selection(latest=2), print)
    assert numbers_of(curves) == [9, 4, 5, 8]
