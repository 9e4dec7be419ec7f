"""The errors that a user can cause and catch."""


class ModelError(ValueError):
    """The model is malformed, too large, or outside what the solver or the chosen method accepts."""


class OptionError(ValueError):
    """An option is unknown or has a value it cannot take."""


class FormatError(ValueError):
    """A file cannot be read. The message names the file and the line."""
