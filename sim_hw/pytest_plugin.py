"""The `pv_bench` fixture. pytest loads this in every project, so it imports next to nothing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from sim_hw.bench import Bench


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "pv_bench(**arguments): arguments of the simulated bench")


@pytest.fixture
def pv_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """A running simulated PV rig. `@pytest.mark.pv_bench(...)` gives `sim_hw.Bench` arguments."""
    from sim_hw.bench import Bench

    marker = request.node.get_closest_marker("pv_bench")
    with Bench(**(marker.kwargs if marker else {})) as bench:
        yield bench
