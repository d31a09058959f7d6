"""One cell's stages in plain words. It repeats what the entries say, and verifies nothing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from cara_audit.account import ladder
from cara_audit.account.glossary import NAMES, OUTCOMES
from cara_audit.account.phrases import Real, ends, figure, percent, statistics, threshold
from cara_audit.facts.consolidation import Consolidation, worst_loss
from cara_audit.facts.fleet import Fleet
from cara_audit.facts.study import BURDENS, LATTICE, MEASURES, Recorded, Study
from cara_audit.words import counted, listed, quoted, some

Body = dict[str, Any]  # as docs/format.md has it
_Teller = Callable[[Body], Iterator[str]]


@dataclass(frozen=True)
class Stage:
    """`opened` lists the entries that opened the banks that the stage read."""

    stage: str
    entry: int
    opened: tuple[int, ...]
    text: tuple[str, ...]


def _margins(cells: Sequence[str]) -> str:
    signed = (f"{'-' if cell < 0 else '+'}{figure(abs(cell) / LATTICE)}" for cell in map(int, cells))
    return ", ".join(f"{name} {margin}" for name, margin in zip(BURDENS, signed, strict=True))


def _ladders(fleet: Consolidation) -> Iterator[str]:
    for cluster in fleet.clusters:
        where = f"Cluster {quoted(cluster.name)}: " if cluster.name else ""
        sizes = [f"{rung.hosts:,}" for rung in cluster.rungs]
        yield where + (f"A ladder, on {listed(sizes)} hosts." if sizes else "No rung was found.")


def _rungs(fleet: Consolidation) -> Iterator[str]:
    for cluster in fleet.clusters:
        where = f" of cluster {quoted(cluster.name)}" if cluster.name else ""
        for number, rung in enumerate(cluster.rungs, 1):
            if rung.failures:
                newest = " on the newest loads" if rung.taken_back else ""
                yield f"Rung {number}{where} failed{newest}: {ladder.failure(rung, cluster, fleet)}."
            elif rung.overload is not None:
                share = f"overloaded {percent(rung.overload)} of the time"
                if loss := worst_loss(rung.conditions):
                    share += f", and {percent(loss.overload)} after the worst loss, of {some(loss.lost)}"
                yield f"Rung {number}{where} passed: its {counted(rung.hosts, 'host')} {share}."


@dataclass(frozen=True)
class Story:
    study: Study
    cell: Recorded
    policy: str
    fleet: Fleet | None

    def _steps(self) -> tuple[tuple[str, str, str, _Teller], ...]:
        """Each has a title, a kind of entry and the role of its bank."""
        if isinstance(fleet := self.fleet, Consolidation):
            return (
                ("Commitment", "commit", self.study.learnt, lambda _: _ladders(fleet)),
                ("Later loads", "later", "", self._later),
                ("Certification", "decision", "certification", lambda _: _rungs(fleet)),
            )
        return (
            ("Model", "model", "fit", self._model),
            ("Generators", "direct", "search", self._direct),
            ("Incumbent", "incumbent", "search", self._incumbent),
            ("Search", "search", "", self._search),
            ("Cover", "cover", "cover", self._cover),
            ("Route", "route", "route", self._route),
            ("Guard", "commit", "guard", self._guard),
            ("Commitment", "commit", "", self._commitment),
            ("Later loads", "later", "", self._later),
            ("Certification", "decision", "certification", self._certification),
            ("Decision", "decision", "", self._decision),
            ("Evaluation", "evaluation", "evaluation", self._evaluation),
            ("Shifted Evaluation", "shifted", "shifted", self._evaluation),
        )

    def stages(self) -> Iterator[Stage]:
        for title, kind, role, tell in self._steps():
            if (entry := self.cell.entries.get(kind)) and (text := tuple(tell(entry.body))):
                opened = (self.cell.opened[role],) if role in self.cell.opened else ()
                yield Stage(title, entry.seq, opened, text)

    def _body(self, kind: str) -> Body:
        return self.cell.entries[kind].body

    def _scenes(self, role: str) -> str:
        return counted(self.study.scenes[role], f"{role.capitalize()} scene")

    def _model(self, body: Body) -> Iterator[str]:
        context = f"horizon {self.cell.horizon}"
        if self.study.law:
            context += f" and gamma {self.study.law.contexts[self.cell.context or 0][1]:f}"
        usable = "VMs may run on" if self.study.hosts else "First fit uses"
        vms = counted(self.study.vms, "VM")
        hosts = counted(body["hosts"], "host")
        yield f"Fitted to {vms} at {context}, on {self._scenes('fit')}. {usable} {hosts}."
        if not self.fleet and (repeats := self._body("register")["source"].get("repeats")):
            yield f"Warning: {repeats:,} of the scenes repeat an earlier one."

    def _direct(self, body: Body) -> Iterator[str]:
        yield "A development cell only ranks the generators: it releases nothing."
        for name, pool in body["pools"].items():
            yield f"{NAMES[name]} found {counted(len(pool), 'placement')}."

    def _incumbent(self, body: Body) -> Iterator[str]:
        hosts = counted(body["hosts"], "host")
        if (generator := body["generator"]) is None:
            yield f"No generator saved a host, so every policy keeps first fit's {hosts}."
        elif generator != "placement":
            pool = counted(len(body["pools"][generator]), "placement")
            yield f"The best of {pool} that {NAMES[generator]} found on {hosts}."
        elif self._body("register")["source"]["placement"]["action"] != body["action"]:
            yield f"The given placement after its necessary moves, on {hosts}."
        else:
            yield f"The given placement, on {hosts}."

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
        prefix = proposal["prefix"]
        yield f"Kept {counted(len(prefix), 'candidate')}, ranked on {self._scenes('search')}."
        if prefix:
            yield f"The first one's projected margins, which pass from 0: {_margins(prefix[0]['cells'])}."

    def _cover(self, body: Body) -> Iterator[str]:
        if cover := body["policies"].get(self.policy):
            kept = [str(position + 1) for position in cover["portfolio"]]
            which = f"{'candidates' if len(kept) > 1 else 'candidate'} {listed(kept)}"
            yield f"On {self._scenes('cover')} in {counted(self.study.settings.folds, 'fold')}, kept {which}."
        elif self.policy in body["policies"]:
            yield f"No portfolio: {OUTCOMES['unresolved']}."

    def _route(self, body: Body) -> Iterator[str]:
        if route := body["policies"].get(self.policy):
            portfolio = self._body("cover")["policies"][self.policy]["portfolio"]
            margins = _margins(route["scores"][portfolio.index(route["choice"])])
            yield f"On {self._scenes('route')}, chose candidate {route['choice'] + 1}. Margins: {margins}."
        elif self.policy in body["policies"]:
            yield f"No choice: {OUTCOMES['unresolved']}."

    def _guard(self, body: Body) -> Iterator[str]:
        if (commitment := body["policies"].get(self.policy)) and commitment["raw"] is not None:
            verb = "did not lower" if int(commitment["raw"]) < 0 else "lowered"
            vetoes = f"Vetoed on {listed(commitment['vetoes'])}" if commitment["vetoes"] else "No veto"
            yield f"On {self._scenes('guard')}, the candidate {verb} the mean overload. {vetoes}."
            if self.study.settings.learning_scenes:
                yield "These are the scenes that every stage above read: they are not held out."
            if projection := commitment.get("projection"):
                yield f"Margins projected for the test, which pass from 0: {_margins(projection)}."

    def _commitment(self, body: Body) -> Iterator[str]:
        commitment = body["policies"].get(self.policy, {"outcome": "incumbent"})
        if commitment["outcome"] != "forwarded":
            yield f"Nothing goes to Certification: {OUTCOMES[commitment['outcome']]}."
            return
        bets = (f"{bet}/256 on {name}" for name, bet in zip(BURDENS[1:], commitment["plans"], strict=True))
        moved = counted(self.cell.moved[self.policy], "move")
        yield f"One repair, {moved} from the incumbent, with bets of {listed(bets)}."
        if claims := commitment.get("claims"):
            yield f"It claims {listed(claims)}."

    def _later(self, body: Body) -> Iterator[str]:
        first, last = ends(self.study, *self.study.banks["certification"])
        yield f"{counted(body['steps'], 'step')} were added. Certification runs from {first} to {last}."
        yield "Their stamps are the signer's word."

    def _certification(self, body: Body) -> Iterator[str]:
        if (test := body["policies"][self.policy]["test"]) is None:
            return
        level = self.study.settings.level
        claimed = self._body("commit")["policies"][self.policy].get("claims") or BURDENS
        yield (
            f"Of {self._scenes('certification')}, {test['incumbent_only']:,} overloaded only with the "
            f"incumbent, and {test['candidate_only']:,} only with the repair."
        )
        for k, value in enumerate(statistics([int(cell) for cell in test["cells"]], level)):
            found = f"wealth {value}, needs at least {threshold(level)}"
            if BURDENS[k] == "J":
                found = f"McNemar p {value}, needs at most {level:f}"
            text = f"{BURDENS[k]}: {found}: {'passes' if test['passes'][k] else 'fails'}."
            if test.get("block_passes"):
                better = sum(int(gain) > 0 for gain in test["block_gains"][k])
                verb = "passes" if test["block_passes"][k] else "fails"
                text += f" Better in {better} of 8 blocks: the block test {verb}."
            yield text if BURDENS[k] in claimed else f"{text} Not claimed."
        if worse := [MEASURES[k] for k, gain in enumerate(test.get("gains", ())) if int(gain) < 0]:
            yield f"Worse in total: {listed(worse)}."
        if worse := [MEASURES[k] for k, gain in enumerate(test.get("newest") or ()) if int(gain) < 0]:
            yield f"Worse on the newest loads, which veto it: {listed(worse)}."

    def _decision(self, body: Body) -> Iterator[str]:
        outcome = body["policies"][self.policy]["outcome"]
        result = "Released" if outcome == "released" else "The incumbent is kept"
        yield f"{result}: {OUTCOMES[outcome]}."
        if self.study.kind == "trace":
            yield "A trace's short screen inherits no guarantee."
        elif self.study.caveat:
            yield self.study.caveat

    def _evaluation(self, body: Body) -> Iterator[str]:
        scenes = self.study.scenes["evaluation"]
        hosts = self._body("model")["hosts"]
        steps = hosts * self.cell.horizon
        units = {"J": 1, "D": hosts, "L": steps, "S": 2**53, "E": steps << (20 if self.study.law else 44)}
        yield f"Means over {counted(scenes, 'scene')}; lower is better."
        for name in dict.fromkeys(body["policies"] if self.cell.development else ("incumbent", self.policy)):
            totals = body["totals"][body["policies"][name]]
            means = (Real.of(Fraction(int(totals[key]), scenes * unit)) for key, unit in units.items())
            named = (f"{key} {mean}" for key, mean in zip(MEASURES, means, strict=True))
            yield f"{NAMES[name]}: {', '.join(named)}."
