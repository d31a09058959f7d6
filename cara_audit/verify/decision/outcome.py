"""What a cell committed and decided, once its checks have passed. CARA's result is told in full."""

from dataclasses import dataclass, field, replace

import numpy as np

from cara_audit.facts.study import MEASURES
from cara_audit.verify.decision.audit import Audit
from cara_audit.verify.decision.certification import block_test, scene_values
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.plan import CHOSEN
from cara_audit.verify.decision.release import newest_gains, vetoes
from cara_audit.verify.record.entries import BURDENS, Commit, Decision, Evaluation, Model, Search
from cara_audit.verify.record.shapes import Action


@dataclass(frozen=True)
class Comparison:
    """Two placements on one bank."""

    means: dict[str, tuple[float, float]]  # before and after, for each of J, V, R, S and raw
    worse: tuple[str, ...]  # those that rose, judged exactly


@dataclass(frozen=True)
class CellOutcome:
    name: str
    scale: Scale
    commit: Commit
    decision: Decision | None = None
    certification: Comparison | None = None  # of CARA's action, if it was tested
    evaluation: Comparison | None = None  # of CARA's terminal action
    withheld: dict[str, str] = field(default_factory=dict)  # by policy, the outcome that a recovery hid
    uneven: tuple[str, ...] = ()  # a fleet's claims that fail the block test, whether or not it was due
    model: Model | None = None  # of a fleet
    search: Search | None = None  # likewise
    chosen: bool = False  # the signer chose the necessary moves, since no plain evacuation would do

    @property
    def outcome(self) -> str:
        """CARA's outcome. Until the decision, `forwarded` says that its action awaits the test."""
        return (self.decision or self.commit).policies["cara"].outcome

    @property
    def incumbent(self) -> Action:
        return self.commit.actions[0]

    def committed(self, policy: str = "cara") -> Action | None:
        """The action that a policy routed, whether or not the Guard forwarded it."""
        position = self.commit.policies[policy].action
        return None if position is None else self.commit.actions[position]

    @property
    def claims(self) -> tuple[str, ...]:
        """The burdens that CARA's action must pass on, if it was forwarded."""
        commitment = self.commit.policies["cara"]
        return commitment.claimed if commitment.outcome == "forwarded" and commitment.plans else ()

    @property
    def terminal(self) -> Action | None:
        return self.decision.actions[self.decision.policies["cara"].action] if self.decision else None


def compare(scale: Scale, incumbent: np.ndarray, other: np.ndarray) -> Comparison:
    """From two actions' rows on one bank."""
    before, after = (map(sum, scene_values(scale, rows).tolist()) for rows in (incumbent, other))
    units = (*scale.units[:3], 2**53, scale.units[2] * scale.capacity)
    sums = list(zip(MEASURES, before, after, (len(incumbent) * unit for unit in units), strict=True))
    means = {name: (old / unit, new / unit) for name, old, new, unit in sums}
    return Comparison(means, tuple(name for name, old, new, _ in sums if new > old))


def _withheld(audit: Audit, commit: Commit) -> dict[str, str]:
    rows = audit.banks("certification").rows("certification", commit.actions, audit.scale)
    result = {}
    for policy, commitment in commit.policies.items():
        if commitment.outcome == "forwarded" and commitment.action and commitment.plans:
            pair = rows[0], rows[commitment.action]
            test = audit.release_rule.test(*pair, commitment.plans)
            released = audit.release_rule.releases(test, commitment.claimed)
            released = released and not vetoes(newest_gains(audit, commit.actions[commitment.action]))
            result[policy] = "released" if released else "rejected"
    return result


def outcome_of(audit: Audit) -> CellOutcome | None:
    """For a cell with no finding. None until it has a commitment."""
    if not audit.has(Commit):
        return None
    cell = CellOutcome(audit.record.cell.name, audit.scale, audit.body(Commit))
    rows = audit.record.rows
    if cell.name == "fleet":
        search = audit.body(Search) if audit.has(Search) else None
        chosen = CHOSEN in audit.result.trusted
        cell = replace(cell, model=audit.body(Model), search=search, chosen=chosen)
    if not audit.has(Decision):
        return cell
    decision = audit.body(Decision)
    cell = replace(
        cell, decision=decision, withheld=_withheld(audit, cell.commit) if decision.recovered else {}
    )
    if decision.policies["cara"].test:
        pair = rows["decision"][0], rows["decision"][decision.actions.index(cell.committed())]
        cell = replace(cell, certification=compare(cell.scale, *pair))
        if cell.name == "fleet":
            passes = dict(zip(BURDENS, block_test(cell.scale, *pair)[1], strict=True))
            cell = replace(cell, uneven=tuple(name for name in cell.claims if not passes[name]))
    if audit.has(Evaluation):
        terminal = rows["evaluation"][audit.body(Evaluation).policies["cara"]]
        cell = replace(cell, evaluation=compare(audit.scale, rows["evaluation"][0], terminal))
    return cell
