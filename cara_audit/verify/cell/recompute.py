"""The checks that read scenes. A quick verification skips this file, and the compiled kernels with it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cara_audit.verify.cell.audit import Audit, item, listed, need
from cara_audit.verify.decision import endpoints, law
from cara_audit.verify.decision.banks import rows_on
from cara_audit.verify.record.schema import GENERATORS
from cara_audit.verify.search.fit import fit_model
from cara_audit.verify.search.leaves import Geometry
from cara_audit.verify.search.neighbourhood import Neighbourhood
from cara_audit.verify.search.proposals import candidate_prefix, is_tree_search
from cara_audit.verify.search.ranking import Key, Ranked, Ranking, best_of
from cara_audit.verify.search.validity import Action, host_count, is_action
from cara_audit.verify.search.work import count_work


def check_model(audit: Audit) -> None:
    with audit.checking("model", "model"):
        fitted = fit_model(audit.banks("fit").whole("fit"), audit.grid, audit.settings["factors"])
        for name, value in fitted.items():
            audit.expect(f"model.{name}", value, audit.body("model")[name])


def check_rows(audit: Audit, kind: str, role: str) -> None:
    with audit.checking("replay", kind):
        if audit.record.context is not None:
            audit.expect("source.normals", law.NORMALS, audit.source["normals"])
        found = audit.record.rows[kind]
        rows = audit.banks(role).rows(role, audit.actions(kind), audit.scale)
        need(rows.shape == found.shape, f"shape of {kind}'s rows", str(rows.shape), found.shape)
        if not np.array_equal(rows, found):
            action, scene, _ = np.argwhere(rows != found)[0]
            what = f"{kind}'s row of action {action}, scene {scene}"
            audit.fail(what, rows[action, scene].tolist(), found[action, scene].tolist())


def check_scores(audit: Audit, kind: str) -> None:
    """The scores of `cover` or `route`. Proposers often share actions, so each is scored once."""
    folds = audit.settings["folds"] if kind == "cover" else 1
    known: dict[tuple[Action, tuple[int, ...]], list[list[str]]] = {}
    bank = None
    for proposer in (name for name in audit.proposers if name in audit.body(kind)["policies"]):
        with audit.checking("scores", kind):
            what, members = f"{kind}.policies.{proposer}", audit.prefix(proposer)
            if kind == "route":
                positions = (audit.policy("cover", proposer) or {"portfolio": []})["portfolio"]
                need(len(positions) <= 5, f"length of {proposer}'s portfolio", "at most 5", len(positions))
                members = [item(members, position, f"{proposer}'s portfolio") for position in positions]
            wanted = [
                (
                    audit.action(x["action"], f"{proposer}'s prefix"),
                    tuple(audit.plans(x["plans"], f"{proposer}'s plans")),
                )
                for x in members
            ]
            new = [pair for pair in dict.fromkeys(wanted) if pair not in known]
            bank = audit.banks(kind).whole(kind) if bank is None else bank
            rows = rows_on(iter([bank]), bank.shape[2], [audit.incumbent, *(a for a, _ in new)], audit.scale)
            anchor, *profiles = audit.scale.profile(rows)
            for (action, plans), profile in zip(new, profiles, strict=True):
                size = audit.settings["certification_scenes"]
                cells = endpoints.scores(audit.scale, anchor, profile, list(plans), folds, size)
                known[action, plans] = [[str(cell) for cell in four] for four in cells]
            claim = audit.policy(kind, proposer)
            need(claim is not None, what, "scores, as every margin is resolved", None)
            expected = [known[pair] if kind == "cover" else known[pair][0] for pair in wanted]
            audit.expect(f"{what}.scores", expected, claim["scores"])


class SearchChecks:
    """The checks on the Search bank."""

    def __init__(self, audit: Audit) -> None:
        self.audit, self.settings = audit, audit.settings
        self._keys: dict[tuple[Action, bool], Key] = {}

    @cached_property
    def bank(self) -> np.ndarray:
        return self.audit.banks("search").whole("search")

    def profiles(self, actions: Sequence[Action]) -> np.ndarray:
        scale = self.audit.scale
        return scale.profile(rows_on(iter([self.bank]), self.bank.shape[2], actions, scale))

    def key(self, anchor: Action, directional: bool = False) -> Key:
        if (anchor, directional) not in self._keys:
            ratio = self.settings["certification_scenes"] // self.settings["search_scenes"]
            self._keys[anchor, directional] = Key(
                self.audit.scale, self.profiles([anchor])[0], ratio, directional
            )
        return self._keys[anchor, directional]

    def best(self, pool: list[Action], anchor: Action, size: int, excluded: Action | None) -> list[Action]:
        ranking = Ranking(self.key(anchor), size, excluded)
        return [entry.action for entry in best_of(pool, self.profiles(pool), ranking)]

    def neighbourhood(self, seeds: list[Action]) -> Neighbourhood:
        validity = self.audit.validity
        for seed in seeds:
            need(
                host_count(seed) == validity.target, "hosts of a seed", str(validity.target), host_count(seed)
            )
        geometry = Geometry(*(self.settings[name] for name in ("block_size", "subsets", "blocks_per_seed")))
        return Neighbourhood(self.bank, self.audit.scale, validity, geometry, seeds)

    def ranking(self, key: Key, excluded: Action | None, claimed: list[list[int]]) -> Ranking:
        """An empty ranking. The worst of the claimed actions is its guess at the last place."""
        size, guess = self.settings["prefix_size"], None
        usable = [tuple(a) for a in claimed if is_action(a, self.audit.vms) and max(a) < key.scale.hosts]
        if len(usable) == size:
            pairs = zip(usable, self.profiles(usable), strict=True)
            guess = max(Ranked(key.order(profile), action, profile) for action, profile in pairs)
        return Ranking(key, size, excluded, guess)

    def check_rerank(self, kind: str) -> None:
        audit, body = self.audit, self.audit.body(kind)
        if kind == "direct":
            claims = {name: body["actions"].get(name) for name in GENERATORS}
        else:
            claims = {body["generator"]: body["action"]} if body["generator"] in GENERATORS else {}
        for name, claim in claims.items():
            with audit.checking("rerank", kind):
                best = self.best(audit.pool(kind, name), audit.reference, 1, None)
                audit.expect(f"best action of {kind}.pools.{name}", list(best[0]) if best else None, claim)
        if "projblind" in body["pools"]:
            with audit.checking("rerank", kind):
                claim, seeds = body["pools"]["projblind"], audit.pool(kind, "global96")
                ranking = self.ranking(self.key(audit.reference, directional=True), None, claim)
                self.neighbourhood(seeds).rank([ranking])
                audit.expect(
                    f"{kind}.pools.projblind", sorted(listed([x.action for x in ranking.best])), claim
                )

    @cached_property
    def tree_searches(self) -> dict[str, tuple[list[Action], dict[str, int]]]:
        """Each tree search's prefix and work, from one enumeration."""
        audit, rankings = self.audit, {}
        neighbourhood = self.neighbourhood(
            [*audit.pool("incumbent", self.settings["seeds"]), audit.incumbent]
        )
        for name in (name for name in audit.proposers if is_tree_search(audit, name)):
            key = self.key(audit.incumbent) if name == "cara" else self.key(audit.reference, directional=True)
            claimed = audit.body("search")["policies"].get(name, {"prefix": []})["prefix"]
            rankings[name] = self.ranking(key, audit.incumbent, [entry["action"] for entry in claimed])
        counts = neighbourhood.rank(list(rankings.values()))
        works = count_work(neighbourhood, list(rankings.values()), counts, self.settings["bound"])
        return {
            name: ([entry.action for entry in ranking.best], work)
            for (name, ranking), work in zip(rankings.items(), works, strict=True)
        }

    def proposal(self, proposer: str) -> tuple[str, list[Action], dict[str, int] | None]:
        audit = self.audit
        if is_tree_search(audit, proposer):
            prefix, work = self.tree_searches[proposer]
            if work["nodes"] > self.settings["node_cap"] or work["bounds"] > self.settings["bound_cap"]:
                return "capped", [], None
            return "complete", prefix, work
        if proposer == "cara":
            return "complete", candidate_prefix(audit), None
        pool = audit.pool("incumbent", proposer)
        return (
            "complete",
            self.best(pool, audit.incumbent, self.settings["prefix_size"], audit.incumbent),
            None,
        )

    def check_search(self) -> None:
        audit = self.audit
        for proposer in audit.proposers:
            what = f"search.policies.{proposer}"
            with audit.checking("prefix", "search"):
                claim = audit.policy("search", proposer)
                status, prefix, work = self.proposal(proposer)
                audit.expect(f"{what}.status", status, claim["status"])
                found = [{"action": entry["action"]} for entry in claim["prefix"]]
                audit.expect(f"{what}.prefix", [{"action": list(action)} for action in prefix], found)
                if work is not None or claim["work"] is not None:
                    with audit.checking("work", "search"):
                        audit.expect(f"{what}.work", work, claim["work"])
            with audit.checking("plans", "search"):
                entries = audit.prefix(proposer)
                actions = [audit.action(entry["action"], f"{what}.prefix") for entry in entries]
                expected = [
                    self.measured(*pair) for pair in zip(actions, self.profiles(actions), strict=True)
                ]
                audit.expect(f"{what}.prefix", expected, entries)

    def measured(self, action: Action, profile: np.ndarray) -> dict[str, Any]:
        key = self.key(self.audit.incumbent)
        cells, plans = zip(*(key.measure(endpoint, profile) for endpoint in range(4)), strict=True)
        return {"action": list(action), "plans": list(plans[1:]), "cells": [str(cell) for cell in cells]}
