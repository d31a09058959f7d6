"""Rows of different spacing in one file, such as hourly means beside five-minute samples."""

import numpy as np

from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.columns import FEW_VALUES
from cara_audit.inputs.series.samples import Samples, near, spacings_of
from cara_audit.inputs.series.times import show_length
from cara_audit.words import listed, quoted

_LOOKED_AT = 64  # VMs
_STEADY = 0.75  # of a series' spacings are within a quarter of its usual one
_SLOWER = 2  # times


def refuse_paces(samples: Samples) -> None:
    """For a file that is refused anyway: the column that tells such rows apart is the better remedy."""
    if found := _mixed_paces(samples):
        cause, fastest = found
        raise Flaw(
            f"{samples.name}: it holds {cause}", use("keep one, as with {}", guess=True, where=(fastest,))
        )


def warn_of_paces(samples: Samples, notes: Notes) -> None:
    if found := _mixed_paces(samples):
        notes.warn(f"The loads mix {found[0]}. See --where.")


def _mixed_paces(samples: Samples) -> tuple[str, str] | None:
    """What such a column shows, and the condition that keeps the fastest rows."""
    if not any(tag.sort in ("number", "other") and 1 < len(tag.values) <= FEW_VALUES for tag in samples.tags):
        return None
    samples = samples.some_vms(_LOOKED_AT)
    for tag in samples.tags:
        if tag.sort not in ("number", "other") or len(tag.values) > FEW_VALUES:
            continue
        paces = {value: _pace(samples, tag.codes == tag.values.index(value)) for value in tag.held()}
        if 0 < _SLOWER * min(paces.values()) <= max(paces.values()):
            shown = listed(
                f"{quoted(value)} every {show_length(pace, samples.kind)}" for value, pace in paces.items()
            )
            fastest = min(paces, key=paces.__getitem__)
            return (
                f"rows of different spacing, told apart by {quoted(tag.name)} ({shown})",
                f"{tag.name}={fastest}",
            )
    return None


def _pace(samples: Samples, which: np.ndarray) -> int:
    """The usual time between these samples of one series, or 0 if they keep no steady time."""
    spacings = np.sort(spacings_of(samples.series()[which], samples.time[which]))
    if not len(spacings):
        return 0
    usual = int(spacings[len(spacings) // 2])
    return usual if len(near(spacings, usual)) >= _STEADY * len(spacings) else 0
