"""The order of entries, as a state machine with no I/O.

1. A phase starts only when every earlier phase is complete. So `freeze` precedes every formal bank, every
   `commit` (and the witness) precedes every Certification bank, and every `decision` precedes Evaluation,
   unless Evaluation can take a release back.
2. Within a cell, each step is the one that the step before it calls for. So nothing happens twice.
3. An environment opens once, before its cells.
4. Later loads come once, after the commitment, its time stamp and its cosignature, and only if it names a
   bank. The same goes for `start` and its time stamp, if an authority is registered.
5. A decision is `recovered` exactly when the study recovers interrupted tests, and a `resume` stands between
   its bank's `open` and it.
6. Nothing follows `close`.
"""

from dataclasses import replace
from enum import IntEnum

from cara_audit.verify.record import entries, ladders
from cara_audit.verify.record.study import Cell, Study
from cara_audit.verify.tally import Tally

Phase = IntEnum(
    "Phase",
    "development freeze commitment start timestamp witness later certification evaluation analysis close",
)

_ALWAYS = {
    "open learning": "commit",
    "open fit": "open search",
    "open search": "model",
    "direct": "open evaluation",
    "open cover": "cover",
    "open route": "route",
    "open guard": "commit",
    "open shifted": "shifted",
}


def _decides_on_evaluation(study: Study) -> bool:
    return (study.conventions.vetoes or study.conventions.by_cluster) and study.scenes("evaluation") > 0


def _after(study: Study, cell: Cell, step: str, body: entries.Body) -> str | None:
    """The step that must follow, or None when the cell is finished."""
    early = _decides_on_evaluation(study)
    deciding = "open evaluation" if early else "decision"
    match body:
        case entries.Incumbent():
            return "commit" if body.generator is None or study.settings.consolidates else "search"
        case entries.Search():
            return "open cover" if any(p.prefix for p in body.policies.values()) else "commit"
        case entries.Cover():
            return "open route" if any(body.policies.values()) else "commit"
        case entries.Route():
            return "open guard" if any(body.policies.values()) else "commit"
        case entries.Commit() | ladders.Commit() if body.bank == f"{cell.name}/certification":
            return "open certification"
        case entries.Commit():
            return deciding
        case ladders.Commit():
            return "decision"
        case entries.Decision() if study.scenes("evaluation"):
            return "evaluation" if early else "open evaluation"
    if step == "open certification":
        return deciding
    if step == "open evaluation":
        return "decision" if early else "evaluation"
    if step == "model":
        return "direct" if cell.development else "incumbent"
    if step == "evaluation":
        return "open shifted" if "shifted" in cell.roles else None
    return _ALWAYS.get(step)


def _phase(study: Study, cell: Cell, step: str) -> Phase:
    if cell.development:
        return Phase.development
    vetoing = step == "open evaluation" and _decides_on_evaluation(study)
    if vetoing or step in ("open certification", "decision"):
        return Phase.certification
    return Phase.evaluation if step.endswith(("evaluation", "shifted")) else Phase.commitment


class Order:
    """Takes the entries after `register`. `steps[cell]` holds the seq of each step up to its first fault."""

    def __init__(self, study: Study, tally: Tally) -> None:
        self.study = study
        self._cells = study.cells
        self._tally = tally
        self.steps: dict[str, dict[str, int]] = {name: {} for name in study.cells}
        self.broken: set[str] = set()
        self.closed = False
        self._due: dict[str, str | None] = {c.name: f"open {c.roles[0]}" for c in study.cells.values()}
        self._phase = Phase.development
        self._last_resume = 0
        self._unopened = {
            c.environment: _phase(study, c, "open fit") for c in study.cells.values() if c.environment
        }
        # What each phase still waits for: cells by name, single entries by kind.
        self._waiting: dict[Phase, set[str]] = {phase: set() for phase in Phase}
        for cell in study.cells.values():
            self._waiting[_phase(study, cell, "open fit")].add(cell.name)
        wanted = {
            "freeze": bool(self._waiting[Phase.development]),
            "witness": study.witness is not None,
            "analysis": not study.conventions.by_cluster,
            "close": True,
        }
        for kind in filter(wanted.get, wanted):
            self._waiting[Phase[kind]].add(kind)

    def accept(self, seq: int, body: entries.Body) -> None:
        kind = body.kind
        self._tally.checked["order"] += 1
        if self.closed:
            self._tally.fail("order", "entry after close", "nothing", kind, seq)
        elif kind == "resume":
            self._last_resume = seq
        elif isinstance(body, entries.Open) and body.bank.endswith("/environment"):
            self._open_environment(seq, body.bank)
        elif isinstance(body, entries.Open):
            name, _, role = body.bank.partition("/")
            self._step(seq, name, f"open {role}", body)
        elif isinstance(body, entries.OfCell):
            self._step(seq, body.cell, kind, body)
        elif kind != "register" and kind in self._waiting[Phase[kind]]:
            self._enter(seq, Phase[kind], kind)
            self._waiting[Phase[kind]].remove(kind)
            self.closed = kind == "close"
            if isinstance(body, entries.Start):
                self.study = replace(self.study, start=body)
            if isinstance(body, entries.Later):
                self.study = replace(self.study, later=body)
        else:
            self._tally.fail("order", f"{kind} entry", "none, or no second one", kind, seq)

    def abandon(self, name: object) -> None:
        """Stop following a cell, so that one fault is reported once."""
        if isinstance(name, str) and name in self._cells:
            self.broken.add(name)
            for waiting in self._waiting.values():
                waiting.discard(name)

    def _enter(self, seq: int, phase: Phase, found: str, cell: str | None = None) -> None:
        if phase > self._phase:
            self._phase = phase
            for earlier in Phase:
                if earlier < phase and (waiting := self._waiting[earlier]):
                    expected = f"first the end of {earlier.name}: {', '.join(sorted(waiting)[:8])}"
                    self._tally.fail("order", f"start of {phase.name}", expected, found, seq, cell)

    def _open_environment(self, seq: int, bank: str) -> None:
        if bank in self._unopened:
            self._enter(seq, self._unopened.pop(bank), f"open {bank}")
        else:
            self._tally.fail("order", "environment", "one of the roster, not yet open", bank, seq)

    def _step(self, seq: int, name: str, step: str, body: entries.Body) -> None:
        if name not in self._cells:
            self._tally.fail("order", f"cell of {step}", "one of the roster", name, seq)
        elif name in self.broken:
            return
        elif fault := self._fault(self._cells[name], step, body):
            self._tally.fail("order", *fault, seq, name)
            self.abandon(name)
        else:
            cell = self._cells[name]
            self._enter(seq, _phase(self.study, cell, step), step, name)
            self.steps[name][step] = seq
            self._waiting[_phase(self.study, cell, step)].remove(name)
            self._due[name] = due = _after(self.study, cell, step, body)
            if due == "open certification" and self.study.source.ahead:
                self._await_later_loads()
            if due:
                self._waiting[_phase(self.study, cell, due)].add(name)

    def _await_later_loads(self) -> None:
        kinds = ("start", "timestamp", "later") if self.study.authority else ("later",)
        for kind in kinds:
            self._waiting[Phase[kind]].add(kind)

    def _fault(self, cell: Cell, step: str, body: entries.Body) -> tuple[str, object, object] | None:
        if cell.environment in self._unopened:
            return "next step", f"open {cell.environment}", step
        if step != self._due[cell.name]:
            again = " again" if step in self.steps[cell.name] else ""
            return "next step", self._due[cell.name] or "nothing", step + again
        if isinstance(body, entries.Decision | ladders.Decision):
            opened = self.steps[cell.name].get("open certification")
            interrupted = opened is not None and opened < self._last_resume
            recovered = interrupted and self.study.settings.interrupted == "recover"
            if body.recovered != recovered:
                return "recovered", recovered, body.recovered
        return None
