"""Expected failures. Each message is for users, and gives the cause and the remedy."""


class StationError(Exception):
    """Something failed on the way. The command line exits with 1."""


class InputError(StationError):
    """The arguments, the rig file or the input cannot be used. The command line exits with 2."""
