"""One cell's story in plain words. It repeats what the ledger says, and verifies nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cara_audit.engine.placement.actions import best_labels, moves
from cara_audit.engine.run.study import DATA_GRID, Cell
from cara_audit.engine.scenes.law import GRID
from cara_audit.engine.stages.dossier import scale_of
from cara_audit.engine.stages.evaluation import means
from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger.reader import open_ledger
from cara_audit.protocol.design import registered_settings
from cara_audit.protocol.limits import MAX_VMS
from cara_audit.report.reading import Body, Reading
from cara_audit.report.table import Real
from cara_audit.report.words import ENDPOINTS, NAMES, OUTCOMES, TESTED, listed, statistics, threshold
from cara_audit.words import counted


@dataclass(frozen=True)
class Stage:
    """`opened` lists the entries that opened the banks that the stage read."""

    stage: str
    entry: int
    opened: tuple[int, ...]
    text: tuple[str, ...]


@contextmanager
def unverified(path: Path) -> Iterator[Reading]:
    """Within this, entries that contradict the format or each other are a MalformedError."""
    with open_ledger(path) as ledger:
        try:
            yield Reading(ledger)
        except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError, RecursionError) as error:
            cause = f"{type(error).__name__}: {str(error)[:80]}"
            raise MalformedError(f"{path} is malformed ({cause}); `cara-audit verify` says where") from None


def _is_development(reading: Reading, cell: str) -> bool:
    return reading.registration["source"]["kind"] == "synthetic" and cell.startswith("d")


def outcome_of(reading: Reading, cell: str, policy: str) -> str:
    if policy not in (policies := reading.registration["settings"]["policies"]):
        raise InputError(f"this ledger has no policy {policy!r}: choose from {', '.join(policies)}")
    if _is_development(reading, cell):
        return "development"
    if decision := reading.optional("decision", cell):
        return str(decision["policies"][policy]["outcome"])
    if ("commit", cell) in reading.seqs:
        return "committed"
    return "started" if ("open", f"{cell}/fit") in reading.seqs else "not started"


def _margins(cells: list[str]) -> str:
    return ", ".join(f"{name} {int(cell) / 2**40:+.3g}" for name, cell in zip(TESTED, cells, strict=True))


class Story:
    def __init__(self, reading: Reading, name: str, policy: str) -> None:
        self.reading, self.name, self.policy = reading, name, policy
        self.source = source = reading.registration["source"]
        self.settings = settings = registered_settings(reading.registration)
        if source["kind"] == "synthetic":
            row, column = divmod(int(name.rpartition("-c")[2]), len(source["correlations"]))
            self.cell = Cell(name, settings, GRID, int(source["horizons"][row]))
            self.context = f" at horizon {self.cell.horizon} and gamma {source['correlations'][column]}"
        else:
            self.cell = Cell(name, settings, DATA_GRID, int(source["horizon"]))
            self.context = f" at horizon {self.cell.horizon}"

    def stages(self) -> Iterator[Stage]:
        plan = (
            ("Model", "model", ("fit",), self._model),
            ("Generators", "direct", ("search",), self._direct),
            ("Incumbent", "incumbent", ("search",), self._incumbent),
            ("Search", "search", (), self._search),
            ("Cover", "cover", ("cover",), self._cover),
            ("Route", "route", ("route",), self._route),
            ("Guard", "commit", ("guard",), self._guard),
            ("Commitment", "commit", (), self._commitment),
            ("Certification", "decision", ("certification",), self._certification),
            ("Decision", "decision", (), self._decision),
            ("Evaluation", "evaluation", ("evaluation",), self._evaluation),
            ("Shifted Evaluation", "shifted", ("shifted",), self._evaluation),
        )
        seqs = self.reading.seqs
        for title, kind, roles, tell in plan:
            if (body := self.reading.optional(kind, self.name)) and (text := tuple(tell(body))):
                banks = [("open", f"{self.name}/{role}") for role in roles]
                yield Stage(title, seqs[kind, self.name], tuple(seqs[b] for b in banks if b in seqs), text)

    def _scenes(self, role: str) -> str:
        return counted(self.settings.scenes(role), f"{role.capitalize()} scene")

    def _model(self, body: Body) -> Iterator[str]:
        reference = "The given placement" if self.source.get("placement") else "First fit"
        yield (
            f"Fitted to {counted(len(body['reference']), 'VM')}{self.context}, on {self._scenes('fit')}. "
            f"{reference} uses {counted(body['hosts'], 'host')}."
        )

    def _direct(self, body: Body) -> Iterator[str]:
        yield "A development cell only ranks the generators: it releases nothing."
        for name, pool in body["pools"].items():
            yield f"{NAMES[name]} found {counted(len(pool), 'placement')}."

    def _incumbent(self, body: Body) -> Iterator[str]:
        generator, hosts = body["generator"], counted(body["hosts"], "host")
        if generator is None:
            yield f"No generator saved a host, so every policy keeps first fit's {hosts}."
        elif generator == "placement":
            yield f"The given placement, on {hosts}."
        else:
            pool = counted(len(body["pools"][generator]), "placement")
            yield f"The best of {pool} that {NAMES[generator]} found on {hosts}."

    def _search(self, body: Body) -> Iterator[str]:
        if (proposal := body["policies"].get(self.policy)) is None:
            return
        if proposal["status"] != "complete":
            yield f"No candidate: {OUTCOMES[proposal['status']]}."
            return
        if work := proposal["work"]:
            yield (
                f"Opened {work['opened']:,} of {counted(work['blocks'], 'two-host block')}, which is "
                f"{work['nodes']:,} of {counted(work['inventory'], 'node')}."
            )
        yield f"Kept {counted(len(proposal['prefix']), 'candidate')}, ranked on {self._scenes('search')}."
        if proposal["prefix"]:
            margins = _margins(proposal["prefix"][0]["cells"])
            yield f"The first one's projected margins, which pass from 0: {margins}."

    def _cover(self, body: Body) -> Iterator[str]:
        if cover := body["policies"].get(self.policy):
            kept = [str(position + 1) for position in cover["portfolio"]]
            which = f"candidate{'s' * (len(kept) > 1)} {listed(kept)}"
            folds = counted(self.settings.folds, "fold")
            yield f"On {self._scenes('cover')} in {folds}, kept {which}."
        elif self.policy in body["policies"]:
            yield f"No portfolio: {OUTCOMES['unresolved']}."

    def _route(self, body: Body) -> Iterator[str]:
        if route := body["policies"].get(self.policy):
            portfolio = self.reading.body("cover", self.name)["policies"][self.policy]["portfolio"]
            margins = _margins(route["scores"][portfolio.index(route["choice"])])
            yield f"On {self._scenes('route')}, chose candidate {route['choice'] + 1}. Margins: {margins}."
        elif self.policy in body["policies"]:
            yield f"No choice: {OUTCOMES['unresolved']}."

    def _guard(self, body: Body) -> Iterator[str]:
        if (commitment := body["policies"].get(self.policy)) and commitment["raw"] is not None:
            verb = "did not lower" if int(commitment["raw"]) < 0 else "lowered"
            vetoes = f"Vetoed on {listed(commitment['vetoes'])}" if commitment["vetoes"] else "No veto"
            yield f"On {self._scenes('guard')}, the candidate {verb} the mean overload. {vetoes}."

    def _commitment(self, body: Body) -> Iterator[str]:
        commitment = body["policies"].get(self.policy)
        if commitment is None or commitment["outcome"] != "forwarded":
            reason = OUTCOMES[commitment["outcome"] if commitment else "incumbent"]
            yield f"Nothing goes to Certification: {reason}."
            return
        incumbent, action = tuple(body["actions"][0]), tuple(body["actions"][commitment["action"]])
        if max(len(action), len(incumbent)) > MAX_VMS:
            raise ValueError(f"an action has more than {MAX_VMS} VMs")
        moved = counted(moves(action, incumbent, best_labels(action, incumbent)), "move")
        bets = [f"{plan}/256 on {name}" for name, plan in zip(TESTED[1:], commitment["plans"], strict=True)]
        yield f"One repair, {moved} from the incumbent, with bets of {listed(bets)}."

    def _certification(self, body: Body) -> Iterator[str]:
        if (test := body["policies"][self.policy]["test"]) is None:
            return
        level = self.settings.level
        yield (
            f"Of {self._scenes('certification')}, {test['incumbent_only']:,} overloaded only with the "
            f"incumbent, and {test['candidate_only']:,} only with the repair."
        )
        for name, value, passes in zip(TESTED, statistics(test["cells"], level), test["passes"], strict=True):
            found = f"wealth {value}, needs at least {threshold(level)}"
            if name == "J":
                found = f"McNemar p {value}, needs at most {level:f}"
            yield f"{name}: {found}: {'passes' if passes else 'fails'}."

    def _decision(self, body: Body) -> Iterator[str]:
        outcome = body["policies"][self.policy]["outcome"]
        yield f"{'Released' if outcome == 'released' else 'The incumbent is kept'}: {OUTCOMES[outcome]}."
        if self.source["kind"] == "trace":
            yield "A trace's short screen inherits no guarantee."
        elif self.source["kind"] != "synthetic":
            yield str(self.source["caveat"])

    def _evaluation(self, body: Body) -> Iterator[str]:
        scale = scale_of(self.cell, self.reading.body("model", self.name)["hosts"])
        scenes = self.settings.evaluation_scenes
        yield f"Means over {counted(scenes, 'scene')}; lower is better."
        names = body["policies"] if _is_development(self.reading, self.name) else ("incumbent", self.policy)
        for name in dict.fromkeys(names):
            totals = {key: int(value) for key, value in body["totals"][body["policies"][name]].items()}
            found = zip(ENDPOINTS, means(totals, scenes, scale), strict=True)
            yield (f"{NAMES[name]}: " + ", ".join(f"{key} {Real.of(mean)}" for key, mean in found) + ".")
