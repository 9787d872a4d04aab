"""The errors and the warning that ppgeo raises."""


class InputError(ValueError):
    """The data or an option cannot be used. The message gives the value, the rule and the fix."""


class UnreadableError(InputError):
    """A reader makes nothing of a file, which may be of another kind."""


class ReadOptionError(InputError):
    """The advice is to give or leave out a reader's option: crs, crs_column, x and y, decimal."""


class TooFewPointsError(InputError):
    """The method needs more events than can be used."""


class FlatMapError(InputError):
    """What was asked needs a flat map, and none can hold the window."""


class DataWarning(UserWarning):
    """The analysis ran, but something was left out or deserves a look."""
