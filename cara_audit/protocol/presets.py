"""Named studies, each written as the keys that a study file would set."""

from typing import Any

from cara_audit.errors import InputError

TRACE_HORIZON = 8

_STRONG = {"seeds": "recomposition"}
_SYNTHETIC: dict[str, dict[str, Any]] = {"demo": {"environments": 8}, "paper": {}, "strong": _STRONG}

_TRACE = {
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
}
# One operator deploys one action, so no rival policy spends the same Certification scenes.
_ONE_FLEET = {"policies": ["cara", "incumbent"], "max_vms_per_host": 0}
# The caps lie above the largest inventory that these limits allow, so the search always completes.
_LARGE_HOSTS = {"subsets": 4, "blocks_per_seed": 600, "node_cap": 20_000_000, "bound_cap": 20_000_000}
_DATA: dict[str, dict[str, Any]] = {
    "demo": _ONE_FLEET,
    "paper": _ONE_FLEET,
    "strong": _ONE_FLEET | _STRONG | _LARGE_HOSTS,
    "trace": _TRACE,
    "fleet": _ONE_FLEET | _STRONG | _LARGE_HOSTS | {"claims": "projected"},
}
# What `fleet` adds where there is a placement to repair. The model then only orders the blocks, and does that
# as well with no covariance between VMs.
WITH_INVENTORY = {"ranking": "headroom", "factors": 0}


def preset(name: str, for_data: bool) -> dict[str, Any]:
    if name not in _DATA:
        raise InputError(f"unknown preset {name!r}: choose from {', '.join(_DATA)}")
    if not for_data and name not in _SYNTHETIC:
        raise InputError(f"the {name} preset needs a load history: give --loads and --capacity")
    return dict((_DATA if for_data else _SYNTHETIC)[name])
