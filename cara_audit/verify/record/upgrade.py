"""Reading an entry of any format as one of the newest. `earlier_rules` does that for an inventory.

To add a format, write the step that leads to it, and name any rule that changes in `Conventions`. A step
leaves its argument as it is: hashes and digests are of what was written.
"""

from collections.abc import Callable
from typing import Annotated, Any

from cara_audit.ledger.entries import FORMAT
from cara_audit.verify.record import ladders
from cara_audit.verify.record.earlier_rules import read_earlier_data
from cara_audit.verify.record.entries import BODIES, Body
from cara_audit.verify.record.grouping import members
from cara_audit.verify.record.registration import Data, Settings, Source, Synthetic
from cara_audit.verify.record.shapes import DISTINCT, Former, Ruled, ShapeError, read, sized


class Conventions:
    """How a ledger is written, and the rules that were not always the same."""

    def __init__(self, version: int, settings: Settings, source: Source) -> None:
        self.format = version
        self.synthetic = isinstance(source, Synthetic)
        self.numbered = source.inventory is None  # so an action numbers its hosts by first appearance

        self.format_has_inventory = version >= 2  # a placement comes with one, and a history with stamps
        self.registers_interruption = version >= 2  # the signer chose the setting `interrupted`
        self.history_is_a_trace = version < 2  # in its caveat, and repeats count only between a cell's roles
        # A cell has claims, gains, moves and blocks, and the results digest has the source.
        self.states_claims = version >= 2 and not self.synthetic

        self.always_evacuates = version < 3  # the reference is the evacuation, and never the signer's choice
        self.fleet_preset_has_factors = version < 3
        self.prices_finalists = version >= 3  # none may cost more than the cheapest that clears the overloads
        self.records_every_rule = version >= 3  # an inventory has its keys from `pins` on
        self.most_vms = 16384 if version >= 3 else 4096  # and most moves
        self.most_loads = 2**27 if version >= 3 else 2**25  # and most learning scenes

        self.records_doubts = version >= 4 and source.kind in (
            "history",
            "scenes",
        )  # those that were accepted
        self.has_ceiling = version >= 4  # the signer could choose one
        self.own_tolerance = version >= 4  # it is a share of each host's capacity, and not of the largest's
        self.fixed_order = version < 4  # the recorded moves are in the one order that settles soundness
        # Evaluation opens before a repair's decision, and can take its release back.
        self.vetoes = version >= 4 and source.kind == "history" and not settings.consolidates
        self.by_cluster = version >= 4 and settings.consolidates  # with banks and entries of its own
        self.pooled = version < 4 and settings.consolidates  # one ladder for the fleet, in a repair's entries


def _edited(value: Any, path: str, edit: Callable[[Any], Any]) -> Any:
    """A copy, edited at a dotted path, where * is every key. A wrong shape is left for `read` to refuse."""
    if not path:
        return edit(value)
    if not isinstance(value, dict):
        return value
    step, _, rest = path[1:].partition(".")
    rest = rest and f".{rest}"
    return {key: _edited(item, rest, edit) if step in (key, "*") else item for key, item in value.items()}


def _adding(value: Any, path: str = "", /, **lacked: Any) -> Any:
    def add(record: Any) -> Any:
        if not isinstance(record, dict):
            return record
        if newer := record.keys() & lacked.keys():
            raise ShapeError(path, "no key of another format", min(newer))
        return record | lacked

    return _edited(value, path, add)


_NO_DOUBTS = {"accepted": [], "supplied": {"stand_ins": [], "strays": [], "spread": "0", "filled": 0}}
_NONE_LEFT_OUT = {"gone": [], "added": [], "filled": Former(None, None)}
_ANY_VMS = Ruled[Annotated[tuple[Annotated[str, sized(0, 256)], ...], sized(1, 16384)], DISTINCT]
_ANY_HOSTS = Ruled[Annotated[tuple[str, ...], sized(1, 4096)], DISTINCT]


def _to_format_2(kind: str, value: Any) -> Any:
    match kind:
        case "settings":
            value = _adding(value, learning_scenes=0, claims="all", claim_margin="200", interrupted="recover")
            return _adding(value, ranking="certificate", knee="0.75", overload_cost=2, move_price="0.04")
        case "data":
            value = _edited(value, ".vms", lambda names: Former(_ANY_VMS, names))
            value = _edited(value, ".placement.hosts", lambda names: Former(_ANY_HOSTS, names))
            value = _edited(value, ".candidate.hosts", lambda names: Former(_ANY_HOSTS, names))
            value = _adding(value, inventory=None, stamps=None, ahead=False)
            return _adding(value, full_load=None, reading=None, warnings=[])
        case "commit":
            value = _adding(value, ".policies.*", claims=None, projection=None)
            return _adding(value, moves=None, blocks=None)
        case "decision":
            no_gains = Former(tuple[()], ())
            return _adding(value, ".policies.*.test", gains=no_gains, block_gains=None, block_passes=None)
    return value


def _to_format_3(kind: str, value: Any) -> Any:
    match kind:
        case "register":
            return _adding(value, authority=None)
        case "settings":
            return _adding(value, budget=None)
        case "data":
            value = _adding(value, ".inventory", pins=[], closed=[], allowed=[], within=[], zones=None)
            return _adding(value, ".inventory", widths=None, memory=None, mend=False, failover=False)
        case "commit":
            return _adding(value, restarts=None, ladder=None)
        case "later":
            return _adding(value, **_NONE_LEFT_OUT)
        case "decision":
            return _adding(value, rungs=None)
    return value


def _without_null(record: dict[str, Any], key: str) -> dict[str, Any]:
    """A repair had the keys of a consolidation, with null."""
    if key not in record:
        raise ShapeError("", f"the key `{key}`", sorted(record))
    return {name: item for name, item in record.items() if name != key or item is not None}


def _by_lost_host(path: str, action: Any, restarts: Any) -> list[dict[str, Any]]:
    """Restarts were one host for each VM: its own, if it stays down."""
    action, restarts = read(list[list[int]], [action, restarts])
    if len(restarts) != len(action):
        raise ShapeError(path, "one host for each VM", restarts)
    return [
        {"lost": [host], "hosts": [None if restarts[vm] == host else restarts[vm] for vm in vms]}
        for host, vms in sorted(members(action).items())
    ]


def _rung_to_format_4(rung: Any) -> Any:
    if not isinstance(rung, dict) or rung.get("restarts") is None:
        return rung
    return rung | {"restarts": _by_lost_host(".ladder.rungs", rung.get("action"), rung["restarts"])}


def _commit_to_format_4(commit: dict[str, Any]) -> Any:
    if commit.get("restarts") is not None:
        actions, recorded = read(list[list[Any]], [commit.get("actions"), commit["restarts"]])
        if len(recorded) != len(actions):
            raise ShapeError(".restarts", "an item for each action", recorded)
        pairs = zip(actions, recorded, strict=True)
        restarts = [
            [] if item is None else _by_lost_host(".restarts", action, item) for action, item in pairs
        ]
        commit = commit | {"restarts": restarts}
    commit = _adding(_without_null(commit, "ladder"), ".ladder.stop", lost=[])
    return _edited(
        commit, ".ladder.rungs", lambda rungs: list(map(_rung_to_format_4, read(list[Any], rungs)))
    )


def _to_format_4(kind: str, value: Any) -> Any:
    match kind:
        case "settings":
            return _adding(value, growth="0")
        case "data":
            return _adding(value, unit="", **_NO_DOUBTS)
        case "later":
            return _adding(value, **_NO_DOUBTS)
        case "commit":
            return _commit_to_format_4(value)
        case "decision":
            return _adding(_without_null(value, "rungs"), ".policies.*.test", newest=None)
    return value


_STEPS = {2: _to_format_2, 3: _to_format_3, 4: _to_format_4}
_BY_CLUSTER: dict[str, type[Body]] = BODIES | {"commit": ladders.Commit, "decision": ladders.Decision}
_POOLED: dict[str, type[Body]] = BODIES | {"commit": ladders.PooledCommit, "decision": ladders.PooledDecision}


def _upgraded(kind: str, value: Any, version: int) -> Any:
    for newer in range(version + 1, FORMAT + 1):
        value = _STEPS[newer](kind, value)
    return value


def read_settings(value: dict[str, Any], version: int) -> Settings:
    return read(Settings, _upgraded("settings", value, version))


def read_source(value: dict[str, Any], version: int) -> Source:
    if value.get("kind") == "synthetic":
        return read(Synthetic, value)
    value = _upgraded("data", value, version)
    return read(Data, value) if version >= 4 else read_earlier_data(value)


def read_entry(kind: str, value: dict[str, Any], conventions: Conventions | None = None) -> Body:
    """The typed body of an entry of a known kind, or `ShapeError`. A registration needs no conventions."""
    if kind == "register" or conventions is None:
        version = value.get("format")
        version = version if type(version) is int and version > 0 else FORMAT
        return read(BODIES[kind], _upgraded(kind, value, version), numbered=True)
    version = conventions.format
    if conventions.synthetic and kind in ("commit", "decision"):
        version = 1  # every format writes these as the first did
    if kind == "later" and version >= 4:
        value = _adding(value, **_NONE_LEFT_OUT)
    bodies = _BY_CLUSTER if conventions.by_cluster else _POOLED if conventions.pooled else BODIES
    return read(bodies[kind], _upgraded(kind, value, version), conventions.numbered)
