"""What goes wrong, in words meant for the user."""


class FitError(ValueError):
    """The curve cannot be fitted. The message gives the cause and the remedy."""


class OptionError(FitError):
    """The options are unusable, whatever the curve."""
