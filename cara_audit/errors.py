"""The project's exceptions."""


class CaraError(Exception):
    """A failure with a one-line cause and the exit code that goes with it.

    `code` and `fields` say the same for programs and tests, which should not match the wording.
    """

    exit_code = 3

    def __init__(self, message: str = "", /, *, code: str = "", **fields: object) -> None:
        super().__init__(message)
        self.code = code
        self.fields = fields


class MalformedError(CaraError):
    """A ledger or a signed note breaks the format."""

    exit_code = 1


class InputError(CaraError):
    """Bad usage or bad input."""

    exit_code = 2


class UndecidedError(CaraError):
    """No answer could be reached: an unreadable file, a newer format, a full disk."""

    exit_code = 3
