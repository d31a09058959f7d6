"""The project's exceptions."""


class CaraError(Exception):
    """A failure with a one-line cause and the exit code that goes with it."""

    exit_code = 3


class MalformedError(CaraError):
    """A ledger or a signed note breaks the format."""

    exit_code = 1


class InputError(CaraError):
    """Bad usage or bad input."""

    exit_code = 2


class UndecidedError(CaraError):
    """No answer could be reached: an unreadable file, a newer format, a full disk."""

    exit_code = 3
