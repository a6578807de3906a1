"""Where things go when the user does not say."""

from pathlib import Path

from platformdirs import user_data_path


def default_archive(*, simulated: bool = False) -> Path:
    """Simulated sweeps get an archive of their own, so that they never dilute real data."""
    name = "simulated-archive" if simulated else "archive"
    return user_data_path("pvstation", appauthor=False) / name
