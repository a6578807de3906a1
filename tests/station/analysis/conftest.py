from tests.station.cli.conftest import pvstation

__all__ = ["pvstation"]
