"""Claims: the burdens that a commitment undertakes to certify, chosen before Certification opens."""

from fractions import Fraction

from cara_audit.engine.exact.lattice import floor_cell
from cara_audit.engine.exact.student import block_bar, block_edges, block_sums, steady
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, Scale, counts_of, gains
from cara_audit.engine.search.certificate import Cells, Plans, margins
from cara_audit.engine.stages.cell import Cell


def project(incumbent: Array, candidate: Array, plans: Plans, scale: Scale, cell: Cell) -> Cells:
    """The margins that Certification would have, if evidence grew there as it does on these rows."""
    settings, floor = cell.settings, floor_cell(cell.settings.exact_level)
    seen = margins(counts_of(incumbent, scale) - counts_of(candidate, scale), plans, 1, settings.exact_level)
    return tuple(
        floor + (value - floor) * settings.certification_scenes // incumbent.shape[1] for value in seen
    )


def claims(
    incumbent: Array, candidate: Array, projection: Cells, scale: Scale, cell: Cell
) -> tuple[str, ...]:
    """All that should pass with room to spare; failing that, the best that should pass at all."""
    edges = block_edges(incumbent.shape[1])
    sums = [block_sums(differences, edges) for differences in gains(incumbent, candidate, scale)]

    def passing(least: int, level: Fraction) -> list[int]:
        bar = block_bar(level)
        return [
            e for e in range(4) if projection[e] >= least and (not cell.block_test or steady(sums[e], bar))
        ]

    level, spare = cell.settings.exact_level, Fraction(cell.settings.claim_margin)
    chosen = passing(floor_cell(spare), level / spare)
    if not any(chosen):  # J, which is 0, is no claim alone
        chosen = sorted(filter(None, passing(0, level)), key=lambda e: -projection[e])[:1]
    return tuple(ENDPOINTS[e] for e in chosen)
