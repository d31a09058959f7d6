"""Named studies, each written as the keys that a study file would set."""

from typing import Any

from cara_audit.errors import InputError

_STRONG = {"seeds": "recomposition"}

PRESETS: dict[str, dict[str, Any]] = {
    "demo": {"environments": 8},
    "paper": {},
    "strong": _STRONG,
    "trace": {
        "fit_scenes": 8,
        "search_scenes": 8,
        "cover_scenes": 4,
        "route_scenes": 4,
        "guard_scenes": 4,
        "certification_scenes": 8,
        "evaluation_scenes": 1,
        "node_cap": 500_000,
        "bound_cap": 500_000,
        "policies": ["cara", "incumbent"],
    },
}
TRACE_HORIZON = 8

# One operator deploys one action, so no rival policy spends the same Certification scenes.
FLEET = {"policies": ["cara", "incumbent"], "max_vms_per_host": 0}

# The caps lie above the largest inventory that these limits allow, so the search always completes.
STRONG_FLEET = {"subsets": 4, "blocks_per_seed": 600, "node_cap": 20_000_000, "bound_cap": 20_000_000}


def preset(name: str, for_data: bool) -> dict[str, Any]:
    if name not in PRESETS:
        raise InputError(f"unknown preset {name!r}: choose from {', '.join(PRESETS)}")
    if name == "trace":
        if not for_data:
            raise InputError("the trace preset needs a load history: give --loads and --capacity")
        return dict(PRESETS[name])
    if not for_data:
        return dict(PRESETS[name])
    return FLEET | (_STRONG | STRONG_FLEET if name == "strong" else {})


def split(windows: int, horizon: int, folds: int) -> dict[str, int]:
    """Bank sizes for a user's scenes: an eighth each to Fit and Search, and about half to Certification."""
    sizes: dict[str, int] = {}
    for eighth in range(max(2, min(windows // 8, 512)), 1, -1):
        quarter = max(1, eighth // 4)
        sizes = {
            "fit_scenes": min(eighth, 2**18 // horizon),
            "search_scenes": eighth,
            "cover_scenes": folds * max(1, eighth // (2 * folds)),
            "route_scenes": quarter,
            "guard_scenes": quarter,
            "certification_scenes": eighth
            * max(4, min(windows // 2, 2**20) // eighth if eighth == 512 else 0),
        }
        if sum(sizes.values()) < windows:
            break
    return sizes
