"""A consolidation's two entries: the commitment of each cluster's ladder, and the decision on each."""

from collections.abc import Sequence
from dataclasses import replace

from cara_audit.ledger.limits import within
from cara_audit.verify.consolidation.outcome import Cluster, Consolidation, Rung, Terms, Tested, Trial
from cara_audit.verify.consolidation.rungs import Ladders
from cara_audit.verify.consolidation.trials import Banks, Bench
from cara_audit.verify.decision.audit import Audit, named, present
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record import ladders
from cara_audit.verify.record.registration import Inventory

MOST_WORK = 2**37  # in loads added up: some minutes
MOST_LEARNING = 2**22  # scenes, over which a stake's exact wealth is formed

CHECK_OF = {"bet": "wealth", "blocks": "blocks", "hosts": "hot", "memory": "memory"}


def _refuse_too_much(rules: Rulebook, terms: Terms, body: ladders.Commit, banks: Banks) -> None:
    steps = sum(bank.shape[1] for bank in banks.values()) * (2 if terms.memory else 1)
    scenes = banks["learning"].shape[1] // terms.horizon
    work = 0
    for ladder in body.ladders:
        today = [] if ladder.today is None else [ladder.today]
        for losses in today + [rung.losses for rung in ladder.rungs]:
            series = len(rules.members[ladder.cluster].vms) + sum(len(loss.hosts) for loss in losses)
            work += (series + 16 * (1 + len(losses))) * steps + 1024 * scenes
    within(work, MOST_WORK, "loads to add up for the rungs' conditions")
    within(scenes if work else 0, MOST_LEARNING, "learning scenes")


def read_commit(audit: Audit, rules: Rulebook, terms: Terms, banks: Banks) -> list[Cluster]:
    body = audit.body(ladders.Commit)
    with audit.checking("commitment", "commit"):
        read = not audit.source.ahead or any(ladder.rungs for ladder in body.ladders)
        audit.expect("commit.bank", f"{body.cell}/certification" if read else None, body.bank)
        audit.expect("commit.scenes", audit.settings.certification_scenes, body.scenes)
    with audit.checking("ladder", "commit"):
        audit.expect("commit.budget", terms.budget, body.budget)
        audit.expect("commit.growth", terms.growth, body.growth)
        audit.expect("commit.ceiling", rules.inventory.ceiling, body.ceiling)
        names = [ladder.cluster for ladder in body.ladders]
        audit.expect("clusters of commit.ladders", list(rules.members), names)
    if audit.result.findings:
        return []
    _refuse_too_much(rules, terms, body, banks)
    reader = Ladders(audit, rules, terms, banks["learning"])
    clusters = []
    for number, ladder in enumerate(body.ladders):
        clusters.append(reader.read(f"commit.ladders[{number}]", ladder))
        if audit.result.findings:
            return []
    with audit.checking("rules", "commit"):
        most = sum(
            max((len({vm for vm, _ in rung.moves}) for rung in cluster.rungs), default=0)
            for cluster in clusters
        )
        if rules.max_moves is not None and most > rules.max_moves:
            audit.fail("VMs that the clusters' rungs could move in all", f"at most {rules.max_moves}", most)
    return clusters


def _overloads(trial: Trial) -> tuple[int, ...]:
    return tuple(result.overloads for result in trial.results)


def _check_trial(audit: Audit, terms: Terms, what: str, trial: Trial, claim: ladders.Tested) -> None:
    audit.expect_next("overloads", f"{what}.overloads", _overloads(trial), claim.overloads)
    failing = {number: result for number, result in enumerate(trial.results) if result.failed}
    due = {"bet": True, "blocks": terms.blocks, "hosts": True, "memory": terms.memory}
    for test in filter(due.get, due):
        ours = [number for number, result in failing.items() if test in result.failed]
        theirs = [failure.condition for failure in claim.failures if test in failure.tests]
        audit.expect_next(CHECK_OF[test], f"conditions in which {what} fails the test `{test}`", ours, theirs)
    hot = [(number, result.hot) for number, result in failing.items() if result.hot]
    named = [(one.condition, one.hot) for one in claim.failures if one.hot]
    audit.expect_next("hot", f"hot hosts of {what}", hot, named)
    failures = [(number, result.failed) for number, result in failing.items()]
    listed = [(one.condition, one.tests) for one in claim.failures]
    audit.expect_next("stopping", f"{what}.failures", failures, listed)


def check_count(audit: Audit, what: str, trials: Sequence[Trial], claims: Sequence[object]) -> None:
    audit.expect_next("stopping", f"{what}, up to the first that fails", len(trials), len(claims))


def _check_cluster(audit: Audit, terms: Terms, what: str, tested: Tested, claim: ladders.Cluster) -> None:
    audit.expect_next("reserve", f"{what}.reserve", tested.reserve, claim.reserve)
    audit.expect_next("reserve", f"{what}.memory_reserve", tested.memory_reserve, claim.memory_reserve)
    for trial, recorded in zip(tested.trials, claim.rungs, strict=False):
        _check_trial(audit, terms, f"{what}.rungs[{trial.rung}]", trial, recorded)
    check_count(audit, f"length of {what}.rungs", tested.trials, claim.rungs)
    newest = tuple(ladders.Newest(_overloads(trial), trial.passes) for trial in tested.newest)
    audit.expect_next("newest", f"{what}.newest", newest, claim.newest)
    audit.expect_next("terminal", f"{what}.released", tested.released, claim.released)


def _check_room(audit: Audit, what: str, bench: Bench, rung: Rung, room: ladders.Room) -> None:
    """The conditions before the first that fails at one percent more carry this much too."""
    conditions = range(1 + len(rung.losses))
    first = None
    if room.percent < ladders.MOST_PERCENT:
        first = next(filter(bench.fails_at(rung, room.percent + 1), conditions), None)
        if first is None:
            audit.fail(f"{what}.percent", "more, since every condition carries more", room.percent)
            return
    over = (
        next(filter(bench.fails_at(rung, room.percent), conditions[first:]), None) if room.percent else None
    )
    if over is not None:
        audit.fail(f"{what}.percent", f"less, since condition {over} does not carry this", room.percent)
    else:
        audit.expect(f"{what}.condition", first, room.condition)


def _with_rooms(
    audit: Audit, ours: Consolidation, banks: Banks, what: str, cluster: Cluster, claim: ladders.Cluster
) -> Cluster:
    """The recorded rooms, which are sound only if the cell still has no finding."""
    read = audit.body(ladders.Commit).bank is not None and ours.outcome != "recovered"
    today = cluster.standing if read else None
    rooms = tuple(tested.room for tested in claim.rungs)
    plans = [(f"{what}.rungs[{k}].room", cluster.rungs[k], room) for k, room in enumerate(rooms)]
    with audit.checking("growth", "decision"):
        if today and claim.today:
            plans.insert(0, (f"{what}.today", today, claim.today))
        elif today or claim.today:
            audit.fail(f"{what}.today", "a room" if today else None, claim.today)
        if plans:
            bench = Bench(ours.terms, cluster, named(banks, "certification", "banks"))
            for where, rung, room in plans:
                _check_room(audit, where, bench, rung, room)
    return replace(cluster, rooms=rooms, room_today=claim.today)


def _saved(inventory: Inventory, clusters: Sequence[Cluster]) -> ladders.Saved:
    freed = {host for cluster in clusters for host in cluster.final.freed}.difference(inventory.nowhere)
    return ladders.Saved(
        len(freed), tuple(sum(one.hosts[host] for host in freed) for one in inventory.measures)
    )


def check_decision(audit: Audit, ours: Consolidation, banks: Banks) -> Consolidation:
    """Returns the decision with the figures that follow from it."""
    body = audit.body(ladders.Decision)
    names = [cluster.name for cluster in ours.clusters]
    audit.expect("clusters of the decision", names, [claim.cluster for claim in body.clusters])
    for number, (cluster, claim) in enumerate(zip(ours.clusters, body.clusters, strict=False)):
        _check_cluster(audit, ours.terms, f"decision.clusters[{number}]", cluster.tested, claim)
    audit.expect_next("terminal", "decision.outcome", ours.outcome, body.outcome)
    saved = _saved(present(audit.source.inventory, "source.inventory", "an inventory"), ours.clusters)
    audit.expect_next("saved", "decision.saved", saved, body.saved)
    if audit.result.findings:
        return ours
    clusters = tuple(
        _with_rooms(audit, ours, banks, f"decision.clusters[{number}]", cluster, claim)
        for number, (cluster, claim) in enumerate(zip(ours.clusters, body.clusters, strict=True))
    )
    return replace(ours, clusters=clusters, saved=saved)
