"""The errors that a user is meant to see."""


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class RangeError(InputError):
    """A state lies outside the range for which the equations were derived."""
