import pytest

from tests.drivers.peer import Peer
from tests.drivers.rigs import Lab


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture
def peer(lab):
    """Makes servers that send exactly the bytes that a test spells out."""

    def start(replies):
        started = lab.enter_context(Peer(replies))
        lab.callback(lab.links.close)
        return started

    return start
