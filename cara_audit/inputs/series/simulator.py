"""Scenes drawn by the user's own simulator."""

from collections import Counter
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.names import clean_name, natural, ranks
from cara_audit.inputs.options import SceneSource
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.times import UNIT
from cara_audit.protocol.limits import check_horizon, check_size
from cara_audit.words import quoted

NAME = "the scene source"


def _bad(message: str) -> InputError:
    return InputError(message, code="scene-source")


def draw_scenes(source: SceneSource) -> Series:
    given = source.vms
    count = source.scene_count
    if isinstance(given, str | bytes) or not isinstance(given, Sequence | np.ndarray) or not len(given):
        raise _bad(f"{NAME}: vms must be a sequence of names")
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise _bad(f"{NAME}: scene_count must be a positive whole number, not {quoted(count)}")
    check_size(NAME, vms=len(given), loads=len(given) * int(count))
    names = [clean_name(name, "VM", NAME) for name in given]
    vms = natural(names)
    if len(vms) < len(names):
        raise _bad(f"{NAME}: two VMs are called {quoted(Counter(names).most_common(1)[0][0])}")
    rows = ranks(names, vms)
    first = _scene(source, 0, names, None)
    horizon = first.shape[1]
    check_horizon(NAME, horizon)
    check_size(NAME, loads=len(vms) * int(count) * horizon)
    values = np.empty((len(vms), int(count), horizon))
    values[rows, 0] = first
    for index in range(1, int(count)):
        values[rows, index] = _scene(source, index, names, horizon)
    scenes = tuple(map(str, range(count)))
    return Series(NAME, vms, values, Clock("step", 0, UNIT, horizon), lambda *_: NAME, scenes)


def _scene(source: SceneSource, index: int, names: list[str], horizon: int | None) -> np.ndarray:
    drawn = source.scene(index)
    place = f"{NAME}, scene {index}"
    try:
        scene = np.asarray(drawn)
    except (ValueError, TypeError):
        raise _bad(f"{place}: not a rectangular array of numbers") from None
    if scene.dtype.kind not in "iuf" or np.ma.is_masked(drawn):
        raise _bad(f"{place}: expected real numbers with none masked, found {scene.dtype}")
    if scene.ndim != 2 or len(scene) != len(names) or horizon not in (None, scene.shape[1]):
        raise _bad(f"{place}: the shape is {scene.shape}, not ({len(names)}, {horizon or 'horizon'})")
    if (bad := ~np.isfinite(scene) | (scene < 0)).any():
        vm, time = np.argwhere(bad)[0]
        cause = f"{place}: the load of {quoted(names[vm])} at time {time} is {scene[vm, time]}"
        raise _bad(f"{cause}; loads must be finite and not negative")
    return scene
