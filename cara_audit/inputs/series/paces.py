"""Rows of different spacing in one file, such as hourly means beside five-minute samples."""

import numpy as np

from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.series.columns import FEW_VALUES, Tag
from cara_audit.inputs.series.samples import Samples, near, spacings_of
from cara_audit.inputs.series.times import show_length, show_time
from cara_audit.words import listed, quoted

_LOOKED_AT = 64  # VMs
_STEADY = 0.75  # of a series' spacings are within a quarter of its usual one
_SLOWER = 2  # times
_RUN = 8  # spacings in a row, which no outage makes


def refuse_paces(samples: Samples) -> None:
    """Where rows clash or leave gaps, the column that tells them apart is the better remedy."""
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


def refuse_rolled_up(samples: Samples) -> None:
    """Monitors keep old loads only as long means. A step that fits those would hide the peaks of the rest."""
    if len(samples.scenes) > 1:
        return
    times = np.unique(samples.time[samples.vm == np.bincount(samples.vm).argmax()])
    spacings = np.diff(times)
    if len(spacings) < 2 * _RUN:
        return
    fine = int(np.median(spacings[-_RUN:]))
    slow = spacings > (_SLOWER - 0.25) * fine
    runs = np.flatnonzero(np.convolve(slow, np.ones(_RUN), "valid") == _RUN)
    cut = int(runs[-1]) + _RUN if len(runs) else 0
    rest = np.sort(spacings[cut:])
    if not cut or slow[:cut].mean() < _STEADY or len(near(rest, fine)) < _STEADY * len(rest):
        return
    refuse_paces(samples)
    since = show_time(times[cut], samples.kind)
    old, new = (show_length(int(one), samples.kind) for one in (np.median(spacings[cut - _RUN : cut]), fine))
    raise Flaw(
        f"{samples.name}: the loads are {old} apart until {since}, and {new} apart from then on, so the "
        "older ones are means that hide peaks",
        f"give the fine part alone: remove the rows before {since}, or export again from that time",
        code="rolled-up",
        since=since,
    )


def _may_mark_pace(tag: Tag) -> bool:
    return tag.sort in ("number", "other") and 1 < len(tag.values) <= FEW_VALUES


def _pace(samples: Samples, which: np.ndarray) -> int:
    """The usual time between these samples of one series, or 0 if they keep no steady time."""
    spacings = np.sort(spacings_of(samples.series()[which], samples.time[which]))
    if not len(spacings):
        return 0
    usual = int(spacings[len(spacings) // 2])
    return usual if len(near(spacings, usual)) >= _STEADY * len(spacings) else 0
