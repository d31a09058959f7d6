"""Flaws in a user's files, their remedies, and the finding of all of them in one go."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions
from cara_audit.options import flag_of
from cara_audit.words import shell_word

_Result = TypeVar("_Result")
_MOST_FLAWS = 12
_OPTION = re.compile("(?<= )--[a-z][a-z-]*")


@dataclass(frozen=True)
class Remedy:
    """A way past a flaw. Its text names `options`, and reading can go on with the fields in `changes`.

    A `guess` is one of several values, and the text leaves the choice to the user.
    """

    text: str
    options: tuple[str, ...] = ()
    changes: Mapping[str, Any] = field(default_factory=dict)
    guess: bool = False


def use(wording: str = "use {}", /, *, guess: bool = False, **changes: Any) -> Remedy:
    """The remedy that sets these fields of ReadOptions. They stand in the wording's braces, as options."""
    return Remedy(wording.replace("{}", flags(**changes), 1), tuple(map(flag_of, changes)), changes, guess)


class Flaw(InputError):
    """An error in parts. A remedy in plain text is the user's to apply. `listing` shows the choices."""

    def __init__(
        self, cause: str, /, *remedies: Remedy | str, listing: str = "", code: str = "", **fields: object
    ) -> None:
        self.cause = cause
        self.remedies = tuple(
            Remedy(one, tuple(_OPTION.findall(one))) if isinstance(one, str) else one for one in remedies
        )
        self.listing = listing
        advice = ", or ".join(remedy.text for remedy in self.remedies)
        super().__init__("; ".join(part for part in (cause, advice, listing) if part), code=code, **fields)

    @property
    def fix(self) -> Remedy | None:
        """The first remedy with which reading can go on."""
        return next((remedy for remedy in self.remedies if remedy.changes), None)


@contextmanager
def offering(*options: str, otherwise: str = "") -> Iterator[None]:
    """Within this, a flaw keeps only the remedies that need no other options, or else gets `otherwise`."""
    try:
        yield
    except Flaw as flaw:
        kept: list[Remedy | str] = [one for one in flaw.remedies if set(one.options) <= set(options)]
        if flaw.remedies and not kept:
            kept = [otherwise]
        raise Flaw(flaw.cause, *kept, listing=flaw.listing, code=flaw.code, **flaw.fields) from None


def flags(**changes: Any) -> str:
    """Fields of ReadOptions as a shell takes them."""
    words = []
    for name, value in changes.items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        else:
            values = value if isinstance(value, tuple) else (value,)
            words += [f"{flag_of(name)} {shell_word(one)}" for one in values]
    return " ".join(words)


def all_at_once(read: Callable[[ReadOptions], _Result], options: ReadOptions, *paths: object) -> _Result:
    """The result of `read`. After a flaw it reads on with the remedy, so that one error lists every flaw,
    and the options that it recommends are known to work together. A pipe among `paths` is read once."""
    if any(map(_is_pipe, paths)):
        return read(options)
    found: list[InputError] = []
    fixes: list[Remedy] = []
    while len(found) < _MOST_FLAWS:
        try:
            result = read(options)
        except InputError as error:
            found.append(error)
            fix = error.fix if isinstance(error, Flaw) else None
            if fix is None or _mended(options, fix) == options:
                break
            fixes.append(fix)
            options = _mended(options, fix)
            continue
        if not found:
            return result
        raise _as_one(found, _together(fixes))
    raise _as_one(found, "")


def _is_pipe(path: object) -> bool:
    return (
        isinstance(path, str | os.PathLike)
        and os.path.exists(path)
        and not (os.path.isfile(path) or os.path.isdir(path))
    )


def _merged(before: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """An option that may be repeated keeps its earlier values."""
    merged = dict(before)
    for name, value in changes.items():
        if isinstance(value, tuple):
            value = tuple(dict.fromkeys((*before.get(name, ()), *value)))
        merged[name] = value
    return merged


def _mended(options: ReadOptions, fix: Remedy) -> ReadOptions:
    return replace(options, **_merged(vars(options), fix.changes))


def _as_one(found: Sequence[InputError], advice: str) -> InputError:
    if len(found) == 1:
        return InputError(f"{found[0]}{advice}", code=found[0].code, **found[0].fields)
    listing = " ".join(f"({i}) {one}." for i, one in enumerate(found, 1))
    message = f"{len(found)} things to settle. {listing}{advice}"
    return InputError(message, code="several", codes=tuple(one.code for one in found))


def _together(fixes: Sequence[Remedy]) -> str:
    changes: dict[str, Any] = {}
    for fix in fixes:
        if not fix.guess:
            changes = _merged(changes, fix.changes)
    if len(fixes) == 1 or not changes:
        return ""
    choices = dict.fromkeys(option for fix in fixes if fix.guess for option in fix.options)
    these = f"Besides your choice for {' and '.join(choices)}, these" if choices else "These"
    return f" {these} options read it: {flags(**changes)}"
