import pytest

from tests.surface import broken_promises, read_listing, surface


def test_nothing_that_was_released_is_removed_or_renamed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(broken_promises(read_listing(), surface())) == []


@pytest.mark.parametrize(
    ("today", "breaks"),
    [
        ("path@0 force=False mode=1", []),
        ("path@0=None force@1=False", []),
        ("path@0", ["has lost force=False"]),
        ("path force=False", ["has lost path@0"]),
        ("path@0 force=True", ["has lost force=False"]),
        ("path@0 force", ["has lost force=False"]),
        ("file@0 force=False", ["has lost path@0", "now requires file"]),
    ],
)
def test_an_addition_is_told_from_a_break(today, breaks):
    found = broken_promises({"call f": {"path@0", "force=False"}}, {"call f": set(today.split())})
    assert list(found) == [f"call f {each}" for each in breaks]
