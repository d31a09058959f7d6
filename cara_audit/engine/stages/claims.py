"""Claims: the burdens that a commitment undertakes to certify, chosen before Certification opens."""

from fractions import Fraction

import numpy as np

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
    spare, edges = Fraction(cell.settings.claim_margin), block_edges(incumbent.shape[1])
    bar, differences = block_bar(cell.settings.exact_level / spare), gains(incumbent, candidate, scale)
    # The repair may be fitted to these scenes, which flatters J most: one host left over undoes a scene.
    halved = 2 * np.count_nonzero(candidate[0]) <= np.count_nonzero(incumbent[0])
    comfortable = tuple(
        name
        for name, margin, gain in zip(ENDPOINTS, projection, differences, strict=False)
        if margin >= floor_cell(spare)
        and (name != "J" or halved)
        and (not cell.block_test or steady(block_sums(gain, edges), bar))
    )
    if set(comfortable) - {"J"}:
        return comfortable
    best = max(projection[1:])
    return (ENDPOINTS[projection.index(best, 1)],) if best >= 0 else ()
