"""`python -m benchmarks.starting_placement` shows how much the paper's incumbent depends on where it starts.

The paper leaves open the placement on H0 hosts that evacuation starts from. This takes first fit, as the
engine does, and worst fit on as many hosts, picks each incumbent by V on Search, and lets CARA repair it.
"""

import argparse
from unittest import mock

import numpy as np
from msgspec.structs import replace

from cara_audit.engine.placement.actions import canonical, host_count
from cara_audit.engine.placement.burdens import replay
from cara_audit.engine.placement.feasibility import decreasing, solo_pressures, structural
from cara_audit.engine.proposals.global96 import _slackest_fit
from cara_audit.engine.run.secret import Secret
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages import incumbent
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.certification import decide
from cara_audit.engine.stages.commitment import commit
from cara_audit.engine.stages.cover import cover
from cara_audit.engine.stages.entries import record
from cara_audit.engine.stages.evaluation import evaluate, means_by_policy
from cara_audit.engine.stages.route import route
from cara_audit.engine.stages.search import search
from cara_audit.protocol.design import design


def worst_fit(demand):
    """Each VM, largest first, goes where it leaves most slack; first fit, if that needs another host."""
    packed = structural(demand)
    spread = _slackest_fit(demand, decreasing(solo_pressures(demand)), host_count(packed))
    return canonical(spread.tolist()) if len(spread) else packed


def mean_v(study, cell, start):
    """V on Evaluation, of the incumbent and of CARA."""

    def bank(role):
        return study.bank(cell, role, *(bytes.fromhex(study.seed(cell, r)) for r in (role, "environment")))

    with mock.patch.object(incumbent, "structural", start):
        made = CellRecord(cell, {})
        made.add(incumbent.establish(made, study.settings.generators, bank("fit"), bank("search")))
    recorded, first, loads = CellRecord(cell, made.texts), made.incumbent, bank("search").whole()
    if not made.structural:
        best = min(first.pools[first.generator], key=lambda a: replay(loads, a, made.scale)[0].sum())
        recorded.add([record("incumbent", replace(first, action=best))])
        recorded.add(search(recorded, bank("search")))
    for stage in (cover, route) if recorded.prefixes else ():
        recorded.add(stage(recorded, bank(stage.__name__)))
    recorded.add(commit(recorded, bank("guard") if recorded.choices else None))
    recorded.add(decide(recorded, bank("certification") if recorded.commit.bank else None))
    recorded.add(evaluate(recorded, "evaluation", bank("evaluation")))
    return [float(means_by_policy(recorded)[policy][1]) for policy in ("incumbent", "cara")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=int, default=10)
    parser.add_argument("--seeds", nargs="+", default=["dev1", "dev2"])
    options = parser.parse_args()
    keys = {"environments": options.environments, "policies": ("cara", "incumbent")}
    print("| Seed | Start | Incumbent's V | CARA's V | CARA's gain |\n|---|---|---|---|---|")
    for seed in options.seeds:
        study = Study(design("paper", keys, None), Secret.of(seed).value)
        for name, start in (("first fit", structural), ("worst fit", worst_fit)):
            before, after = np.mean([mean_v(study, cell, start) for cell in study.cells], axis=0)
            print(
                f"| {seed} | {name} | {before:.3f} | {after:.3f} | {100 * (1 - after / before):.0f} % |",
                flush=True,
            )


if __name__ == "__main__":
    main()
