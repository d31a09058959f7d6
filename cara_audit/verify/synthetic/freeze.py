"""Development-B: the generator order that the development cells call for."""

from collections.abc import Sequence
from math import inf

from cara_audit.verify.record.entries import Freeze
from cara_audit.verify.record.registration import GENERATORS
from cara_audit.verify.record.roster import ENDPOINTS, Summary
from cara_audit.verify.record.study import Study


def freeze(study: Study, cells: Sequence[Summary]) -> Freeze:
    ranks: dict[str, list[int]] = {generator: [] for generator in GENERATORS}
    for cell in cells:
        for endpoint in ENDPOINTS:
            means = [
                cell.mean(study, "evaluation", generator, endpoint) if generator in cell.eligible else inf
                for generator in GENERATORS
            ]
            for generator, own in zip(GENERATORS, means, strict=True):
                # Twice the midrank, which orders alike and stays an integer.
                ranks[generator].append(2 * sum(other < own for other in means) + means.count(own) + 1)
    eligible = {generator: sum(generator in cell.eligible for cell in cells) for generator in GENERATORS}
    order = sorted(GENERATORS, key=lambda name: (-eligible[name], sorted(ranks[name], reverse=True)))
    return Freeze(eligible, tuple(order))
