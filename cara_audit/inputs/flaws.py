"""Flaws that an option mends, and the finding of all of them in one go."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions

_Result = TypeVar("_Result")
_MOST = 12


class Flaw(InputError):
    """`remedy` holds the fields of ReadOptions that get past it. A `guess` is one of several, and the
    message leaves the choice to the user."""

    def __init__(self, message: str, *, guess: bool = False, **remedy: Any) -> None:
        super().__init__(message)
        self.guess, self.remedy = guess, remedy

    def mended(self, options: ReadOptions) -> ReadOptions:
        changes: dict[str, Any] = {
            name: tuple(dict.fromkeys((*getattr(options, name), *value)))
            if isinstance(value, tuple)
            else value
            for name, value in self.remedy.items()
        }
        return replace(options, **changes)


def flags(**remedy: Any) -> str:
    """Fields of ReadOptions as a shell takes them."""
    words = []
    for name, value in remedy.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
            continue
        words += [f"--{flag} {shlex.quote(one)}" for one in (value if isinstance(value, tuple) else (value,))]
    return " ".join(words)


def all_at_once(read: Callable[[ReadOptions], _Result], options: ReadOptions) -> _Result:
    """The result of `read`. After a flaw it reads on with the remedy, so that one error lists every flaw,
    and the options that it recommends are known to work together."""
    found: list[InputError] = []
    while len(found) < _MOST:
        try:
            result = read(options)
        except InputError as error:
            found.append(error.with_traceback(None))  # Its frames hold large arrays.
            if not isinstance(error, Flaw) or error.mended(options) == options:
                break
            options = error.mended(options)
            continue
        if not found:
            return result
        raise InputError(_listed(found) + _together(found))
    raise InputError(_listed(found))


def _listed(found: list[InputError]) -> str:
    if len(found) == 1:
        return str(found[0])
    return f"{len(found)} things to settle. " + " ".join(f"({i}) {one}." for i, one in enumerate(found, 1))


def _together(found: list[InputError]) -> str:
    remedy: dict[str, Any] = {}
    choices: dict[str, None] = {}
    for flaw in found:
        for name, value in flaw.remedy.items() if isinstance(flaw, Flaw) else ():
            if isinstance(flaw, Flaw) and flaw.guess:
                choices["--" + name.replace("_", "-")] = None
            else:
                remedy[name] = (*remedy.get(name, ()), *value) if isinstance(value, tuple) else value
    if len(found) == 1 or not remedy:
        return ""
    also = f"Besides your choice for {' and '.join(choices)}, these" if choices else "These"
    return f" {also} options read it: {flags(**remedy)}"
