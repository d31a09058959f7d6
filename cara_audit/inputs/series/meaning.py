"""From the numbers in the files to loads in one unit: the stages between the samples and the clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.counters import rates, refuse_counters
from cara_audit.inputs.series.mixed import separate
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.shares import refuse_shares, times_sizes
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.values import not_negative, require_loads, with_unit
from cara_audit.inputs.tables.units import COUNT


@dataclass(frozen=True)
class Context:
    """What is known beside the loads' own files.

    `sizes` are those of --share-of, where the loads do not hold them. `seen` finds any others; without it,
    nobody asks whether the loads are shares.
    """

    capacity: float | None = None
    sizes: Sizes | None = None
    seen: Callable[[], Sequence[Sizes]] | None = None


def interpret(samples: Samples, context: Context, options: ReadOptions, notes: Notes) -> Samples:
    samples = with_unit(separate(samples, options, notes), notes)
    samples = not_negative(samples, options, notes)
    require_loads(samples)
    if options.counter:
        samples = rates(samples, options, notes)
        require_loads(samples)
    elif options.counter is None:
        refuse_counters(samples, context.capacity, notes)
    if options.share_of:
        return times_sizes(samples, context.sizes, options, notes)
    if context.seen and not (options.absolute or options.counter):
        refuse_shares(samples, [*samples.seen_sizes, *context.seen()], notes)
    if samples.unit == COUNT or (options.absolute and samples.unit and samples.unit.dimension == "share"):
        return replace(samples, unit=None)
    return samples
