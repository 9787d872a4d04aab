"""The error and the warning that ppgeo raises."""


class InputError(ValueError):
    """The data or an option cannot be used. The message gives the value, the rule and the fix."""


class UnreadableError(InputError):
    """A reader makes nothing of a file, which may be of another kind."""


class FlatMapError(InputError):
    """A method needs a flat map. `projection` is the window's own CRS, if that keeps areas."""

    def __init__(self, message: str, projection: object = None) -> None:
        super().__init__(message)
        self.projection = projection


class DataWarning(UserWarning):
    """The analysis ran, but something was left out or deserves a look."""
