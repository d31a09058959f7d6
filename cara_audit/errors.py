"""The project's exceptions."""

from collections.abc import Sequence
from dataclasses import dataclass

DOUBTS = (
    "coarse-steps",
    "host-columns",
    "no-memory",
    "overload",
    "rules",
    "saturated",
    "short-history",
    "stand-ins",
    "units",
)


@dataclass(frozen=True)
class Doubt:
    """Why a plan could be wrong or unsafe. The message has the cause and its remedy."""

    code: str
    message: str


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


class DoubtError(InputError):
    """A refusal that `accept` overrides. Nothing was spent."""

    def __init__(self, doubts: Sequence[Doubt], remedy: str = "") -> None:
        self.doubts = tuple(doubts)
        self.remedy = remedy or (
            f"To go on regardless, add --accept {','.join(dict.fromkeys(one.code for one in doubts))}"
        )
        listing = " ".join(f"[{one.code}] {one.message}" for one in doubts)
        super().__init__(f"a plan could be unsafe. {listing} {self.remedy}", code="doubts")

    def __reduce__(self) -> tuple[type["DoubtError"], tuple[tuple[Doubt, ...], str]]:
        return DoubtError, (self.doubts, self.remedy)


class UndecidedError(CaraError):
    """No answer could be reached: an unreadable file, a newer format, a full disk."""

    exit_code = 3
