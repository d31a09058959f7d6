"""Rows of different spacing in one file, such as hourly means beside five-minute samples."""

import numpy as np

from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.columns import FEW_VALUES, Tag
from cara_audit.inputs.series.samples import Samples, near, spacings_of
from cara_audit.inputs.series.times import show_length
from cara_audit.words import listed, quoted

_LOOKED_AT = 64  # VMs
_STEADY = 0.75  # of a series' spacings are within a quarter of its usual one
_SLOWER = 2  # times


def refuse_paces(samples: Samples) -> None:
    """For a file that is refused anyway: the column that tells such rows apart is the better remedy."""
    if not any(map(_may_mark_pace, samples.tags)):
        return
    samples = samples.some_vms(_LOOKED_AT)
    for tag in filter(_may_mark_pace, samples.tags):
        paces = {value: _pace(samples, tag.codes == tag.values.index(value)) for value in tag.held()}
        if 0 < _SLOWER * min(paces.values()) <= max(paces.values()):
            shown = listed(f"{quoted(one)} every {show_length(paces[one], samples.kind)}" for one in paces)
            cause = f"it holds rows of different spacing, told apart by {quoted(tag.name)} ({shown})"
            fastest = use(
                "keep one, as with {}", guess=True, where=(f"{tag.name}={min(paces, key=paces.__getitem__)}",)
            )
            raise Flaw(f"{samples.name}: {cause}", fastest, code="paces", column=tag.name)


def warn_of_paces(samples: Samples, notes: Notes) -> None:
    try:
        refuse_paces(samples)
    except Flaw as flaw:
        column = quoted(flaw.fields["column"])
        notes.warn(f"The loads mix rows of different spacing, told apart by {column}. See --where.")


def _may_mark_pace(tag: Tag) -> bool:
    return tag.sort in ("number", "other") and 1 < len(tag.values) <= FEW_VALUES


def _pace(samples: Samples, which: np.ndarray) -> int:
    """The usual time between these samples of one series, or 0 if they keep no steady time."""
    spacings = np.sort(spacings_of(samples.series()[which], samples.time[which]))
    if not len(spacings):
        return 0
    usual = int(spacings[len(spacings) // 2])
    return usual if len(near(spacings, usual)) >= _STEADY * len(spacings) else 0
