"""Whether loads and capacity can be in one unit."""

import numpy as np

from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.series import Series
from cara_audit.protocol.fleet import Placement
from cara_audit.words import plain

_TOO_LARGE = 5  # times the largest host, for the peak of the middle VM


def doubt_scale(series: Series, capacity: float, placement: Placement | None, notes: Notes) -> None:
    """`capacity` is the largest host's."""
    peaks = np.nan_to_num(series.values).max(axis=(1, 2))
    if np.median(peaks) / _TOO_LARGE > capacity:
        notes.doubt("units", f"The capacity is {plain(capacity)}, and the loads reach {peaks.max():g}.")
