"""The two failures a user can be told about without a traceback."""


class InputError(ValueError):
    """A file, option or setting cannot be used. The text says what, where and the mend. Exit status 2."""


class RunError(RuntimeError):
    """The input was fine but the work could not be done. Exit status 1."""
