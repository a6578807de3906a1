import os
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
    max_examples=50,
    database=None,
)
settings.load_profile("seeded")

pytest_plugins = ["tests.drivers.hardware"]

REPOSITORY = Path(__file__).resolve().parent.parent


def pytest_configure():
    """Commands under test inherit signals that nohup, or a background job, had ignored."""
    for name in ("SIGINT", "SIGHUP", "SIGQUIT", "SIGTSTP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(
                number, signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL
            )


@pytest.fixture(scope="session")
def public_data():
    """The folder of public measured curves, which the project may read but not ship."""
    folder = Path(os.environ.get("PVSTATION_DATA", REPOSITORY.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public test data is absent; set PVSTATION_DATA to its folder")
    return folder


@pytest.fixture(autouse=True, scope="session")
def _own_folders(tmp_path_factory):
    """Keep the tests away from the user's own archive, logs and running stations."""
    # A socket's path must be short, which pytest's folders are not.
    with tempfile.TemporaryDirectory() as runtime, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PVSTATION_RUNTIME_DIR", runtime)
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("user-data")))
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("user-state")))
        yield


@pytest.fixture(autouse=True)
def _leaves_no_signal_handler():
    """One left behind would fail some later test, and only in some orders."""
    before = signal.getsignal(signal.SIGTERM)
    yield
    assert signal.signal(signal.SIGTERM, before) == before
