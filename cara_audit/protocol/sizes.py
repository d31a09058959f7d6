"""How a user's scenes are divided among the roles. A size that the user has set is kept."""

from collections.abc import Mapping
from typing import Any

from cara_audit.protocol.fleet import Fleet
from cara_audit.protocol.settings import DATA_ROLES, LEARNING_ROLES, Settings

_MOST = 2**20
_LEAST_LEARNING, _LEAST_CERTIFICATION = 9, 7


def separate(fleet: Fleet, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each role has scenes of its own: an eighth each to Fit and Search, and about half to Certification."""
    windows, folds = fleet.windows, given.get("folds", Settings.folds)
    sizes: dict[str, Any] = {}
    for eighth in range(max(2, min(windows // 8, 512)), 1, -1):
        eighths = max(4, min(windows // 2, _MOST) // eighth if eighth == 512 else 0)
        sizes = {
            "fit_scenes": min(eighth, 2**18 // fleet.horizon),
            "search_scenes": eighth,
            "cover_scenes": folds * max(1, eighth // (2 * folds)),
            "route_scenes": max(1, eighth // 4),
            "guard_scenes": max(1, eighth // 4),
            "certification_scenes": eighth * eighths,
        }
        if sum(sizes.values()) < windows:
            break
    search = given.get("search_scenes", sizes["search_scenes"])
    sizes["certification_scenes"] = search * max(1, sizes["certification_scenes"] // search)
    sizes |= given
    rest = windows - sum(sizes[f"{role}_scenes"] for role in DATA_ROLES[:-1])
    return {"evaluation_scenes": min(max(rest, 1), _MOST)} | sizes


def windows_for(tested: int) -> int:
    """The fewest windows of which a consolidation tests this many."""
    return 2 * tested - 1


def shared(fleet: Fleet, given: Mapping[str, Any], ahead: int | None) -> dict[str, Any]:
    """The five earlier roles share the first half; or all of it, with `ahead` scenes yet to come."""
    windows = fleet.windows
    folds = given.get("folds", Settings.folds)
    # A consolidation keeps nothing back for Evaluation, since the latest load says most about drift.
    consolidates = given.get("budget") is not None
    least_left = 0 if consolidates else 1
    last = given.get("evaluation_scenes", least_left)
    free = windows if ahead else min(windows // 2, windows - given.get("certification_scenes", 0) - last)
    wanted = [given.get(f"{role}_scenes", 0) for role in LEARNING_ROLES]
    learning = given.get("learning_scenes") or max(
        free, *wanted, folds, 0 if any(wanted) else _LEAST_LEARNING
    )
    held = min(2**18 // fleet.horizon, 2**26 // (len(fleet.vms) * fleet.horizon))
    each = max(2, min(learning, 4096, held))
    most_tested = windows if consolidates else 2 * windows // 5
    test = max(min(most_tested, windows - learning - last, _MOST), _LEAST_CERTIFICATION)
    sizes = {f"{role}_scenes": each for role in LEARNING_ROLES}
    sizes |= {"cover_scenes": max(folds, each - each % folds), "certification_scenes": ahead or test}
    sizes |= {**given, "learning_scenes": learning}
    rest = _MOST if ahead else windows - learning - sizes["certification_scenes"]
    return {"evaluation_scenes": min(max(rest, least_left), _MOST)} | sizes
