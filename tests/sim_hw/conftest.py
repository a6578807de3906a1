from contextlib import ExitStack

import pytest

from sim_hw import Bench
from tests.sim_hw.clients import Scpi, Wire, open_modbus


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack):
    return lambda **arguments: stack.enter_context(Bench(**arguments))


@pytest.fixture
def scpi(stack):
    return lambda instrument: stack.enter_context(Scpi(instrument.address))


@pytest.fixture
def wire(stack):
    return lambda instrument: stack.enter_context(Wire(instrument.address))


@pytest.fixture
def modbus(stack):
    return lambda instrument: open_modbus(instrument, stack)


@pytest.fixture
def source(start, scpi):
    """Start a bench with a source and no noise, and connect to the source."""

    def connect(name="keithley2400", **arguments):
        bench = start(source=name, **{"noise": 0} | arguments)
        return bench, scpi(bench.source)

    return connect
