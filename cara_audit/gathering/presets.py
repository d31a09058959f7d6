"""The presets of docs/format.md, and a study's departures from the nearest one."""

from decimal import Decimal
from typing import Any

from msgspec.structs import asdict

from cara_audit.verify.record.registration import POLICIES, Data, Settings
from cara_audit.verify.record.study import ROLES, Study

Values = dict[str, Any]


def _sizes(*sizes: int) -> Values:
    return {f"{role}_scenes": size for role, size in zip(ROLES, sizes, strict=True)}


_PAPER = _sizes(128, 256, 256, 256, 256, 8192, 512) | {
    "learning_scenes": 0,
    "claims": "all",
    "claim_margin": "200",
    "ranking": "certificate",
    "knee": "0.75",
    "overload_cost": 2,
    "move_price": "0.04",
    "interrupted": "finish",
    "z": "1.2815515655",
    "shrinkage": "0.1",
    "factors": 3,
    "max_vms_per_host": 6,
    "kappa": "0.01",
    "tolerance": "0.000000000001",
    "level": "0.05",
    "guard_threshold": "100",
    "block_size": 8,
    "prefix_size": 16,
    "portfolio_size": 4,
    "folds": 4,
    "subsets": 0,
    "blocks_per_seed": 0,
    "node_cap": 2_000_000,
    "bound_cap": 2_000_000,
    "bound": "tight",
    "seeds": "global96",
    "generators": ["evacuation", "projblind", "global96", "ils", "alns"],
    "policies": list(POLICIES),
    "global96_orders": 96,
    "evacuation_budget": 200_000,
    "ils_budget": 200_000,
    "alns_budget": 200_000,
    "recomposition_budget": 2_000_000,
    "gate_level": "0.05",
    "shifted_level": "0.01",
    "safeguard": "0.005",
    "resamples": 10_000,
}
_LAW = {
    "environments": 128,
    "development": 0,
    "vms": 100,
    "horizons": [8, 24],
    "correlations": ["0.4", "0.8"],
    "base": ["0.15", "0.23"],
    "amplitude": ["0.03", "0.09"],
    "groups": 4,
    "dispersion": "3",
    "width": "1.1",
    "mean_clip": "0.92",
    "load_clip": "1.35",
    "scale": "0.045",
    "autocorrelation": "0.55",
    "idiosyncratic": "0.65",
    "seasonal": "0.12",
    "heterogeneity": "0.6",
    "shift": "0.35",
    "scale_clip": ["0.35", "2.5"],
    "loading": ["0.35", "0.65"],
}
_ALONE = {"policies": ["cara", "incumbent"]}
_TRACE = _sizes(8, 8, 4, 4, 4, 8, 1) | {
    "node_cap": 500_000,
    "bound_cap": 500_000,
    "cohort": 48,
    "origins": [336, 384, 432, 480, 528],
}
_STRONG = {"seeds": "recomposition"}
_STRONG_FLEET = _STRONG | {
    "subsets": 4,
    "blocks_per_seed": 600,
    "node_cap": 20_000_000,
    "bound_cap": 20_000_000,
}


def _shared_sizes(source: Data, settings: Settings) -> Values:
    windows = source.steps // source.horizon
    learning = windows // 2
    certification = min(windows - learning if settings.consolidates else 2 * windows // 5, 2**20)
    rest = min(windows - learning - certification, 2**20)
    if source.ahead:
        learning = windows
        certification = settings.certification_scenes
        rest = 2**20
    n = min(learning, 4096, 2**18 // source.horizon, 2**26 // (len(source.vms) * source.horizon))
    return _sizes(n, n, n - n % settings.folds, n, n, certification, rest) | {"learning_scenes": learning}


def _separate_sizes(source: Data, folds: int) -> Values:
    windows = source.steps // source.horizon
    for e in range(max(2, min(windows // 8, 512)), 1, -1):
        quarter, fit = max(1, e // 4), min(e, 2**18 // source.horizon)
        certification = e * (max(4, min(windows // 2, 2**20) // e) if e == 512 else 4)
        sizes = fit, e, folds * max(1, e // (2 * folds)), quarter, quarter, certification
        if sum(sizes) < windows:
            break
    return _sizes(*sizes, min(windows - sum(sizes), 2**20))


def _presets(study: Study) -> dict[str, Values]:
    """Those that apply to a study's source, in the order that breaks a tie."""
    source = study.source
    if not isinstance(source, Data):
        departing: dict[str, Values] = {"paper": {}, "demo": {"environments": 8}, "strong": _STRONG}
        return {name: _PAPER | _LAW | keys for name, keys in departing.items()}
    if source.kind == "trace":
        return {"trace": _PAPER | _ALONE | _TRACE}
    shared = _shared_sizes(source, study.settings)
    sizes = shared if source.ahead else _separate_sizes(source, study.settings.folds)
    paper = _PAPER | _ALONE | sizes | {"max_vms_per_host": 0}
    strong = paper | _STRONG_FLEET
    fleet: Values = {"claims": "projected"}
    if source.inventory:
        fleet["ranking"] = "headroom"
    if source.inventory and not study.conventions.fleet_preset_has_factors:
        fleet["factors"] = 0
    return {"fleet": strong | shared | fleet, "strong": strong, "paper": paper}


def _written(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_written, value))
    return f"{value:f}" if isinstance(value, Decimal) else value


def nearest_preset(study: Study) -> tuple[str, dict[str, Values]]:
    """The preset from which a study departs in the fewest keys, and those departures by key."""
    given = asdict(study.source) | asdict(study.settings)
    registered = {key: _written(value) for key, value in given.items()}
    excused = set() if study.conventions.registers_interruption else {"interrupted"}
    if study.source.candidate and not study.settings.recomposition_budget:
        excused.add("recomposition_budget")
    departures: dict[str, dict[str, Values]] = {}
    for name, preset in _presets(study).items():
        keys = (key for key in preset if registered[key] != preset[key] and key not in excused)
        departures[name] = {key: {"registered": registered[key], "preset": preset[key]} for key in keys}
    return min(departures.items(), key=lambda pair: len(pair[1]))
