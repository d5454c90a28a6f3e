"""The error and the warning that the package raises on purpose."""


class InputError(ValueError):
    """A file, table, array or option cannot be used. The message names the cause and the place."""


class AnalysisWarning(UserWarning):
    """The analysis ran, but something about the study bears on how far to trust it."""
