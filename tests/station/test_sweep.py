from datetime import UTC, datetime

import pytest

from station import InputError, Sweep


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"voltage": ["0", "1 V"]}, "voltage needs one row of numbers"),
        ({"voltage": [[0], [1, 2]]}, "voltage needs one row of numbers"),
        ({"voltage": [[0], [1]]}, r"voltage has shape \(2, 1\)"),
        ({"current": [1, 1, 0]}, "it needs 2 values"),
        ({"time": "2026-06-01"}, "needs a datetime"),
        ({"time": datetime.now(UTC).replace(tzinfo=None)}, "time zone"),
    ],
)
def test_an_unusable_field_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        Sweep(**{"voltage": [0, 1], "current": [1, 0]} | fields)
