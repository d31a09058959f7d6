"""The figures, as SVG whose bytes depend only on the values and on matplotlib's version."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.report.table import Source
from cara_audit.report.words import printable

BLUE, ORANGE, GREEN, GREY, INK = "#0b62a4", "#c8501e", "#1b7f5c", "#8a929b", "#1c2430"
NAMED_HOSTS = 40
_POINTS = 600
_STYLE = {
    "svg.hashsalt": "cara-audit", "svg.fonttype": "none", "text.parse_math": False, "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"], "axes.spines.top": False,
    "axes.spines.right": False, "axes.edgecolor": GREY, "legend.frameon": False, "legend.fontsize": 9,
    "axes.axisbelow": True, "grid.color": "#e6e9ec",
}  # fmt: skip


@dataclass(frozen=True)
class Interval:
    """An end is None where there is none: the interval is one-sided, or rests on one environment."""

    label: str
    delta: float
    lower: float | None
    upper: float | None


@contextmanager
def _canvas(height: float) -> Iterator[Any]:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # The viewer's fonts draw the text, so a glyph that ours lacks is no loss.
        warnings.filterwarnings("ignore", message=r"(Glyph \d+ .*missing|Matplotlib currently does not)")
        yield Figure(figsize=(5.8, height), layout="constrained")


def _svg(figure: Any, source: Source) -> str:
    out, origin = io.StringIO(), f"Results digest {source.results_digest}, study {source.study}"
    figure.savefig(out, format="svg", metadata={"Date": None, "Creator": None, "Description": origin})
    return out.getvalue()


def forest(contexts: Sequence[Interval], overall: Interval, safeguard: float, source: Source) -> str:
    rows = [*contexts, overall]
    ends = [0, -safeguard, *(x for row in rows for x in (row.delta, row.lower, row.upper) if x is not None)]
    margin = 0.1 * (max(ends) - min(ends)) or 0.01
    left = min(ends) - margin
    with _canvas(1.2 + 0.34 * len(rows)) as figure:
        axes = figure.subplots()
        axes.axvline(0, color=INK, linewidth=0.9, label="No change")
        axes.axvline(-safeguard, color=ORANGE, linestyle="--", linewidth=1, label="Safeguard")
        for y, row in enumerate(rows):
            colour, marker = (INK, "D") if row is overall else (BLUE, "o")
            if row.upper is not None:
                start, cap = (left + margin / 4, "<") if row.lower is None else (row.lower, "|")
                axes.plot([start, row.upper], [y, y], color=colour, linewidth=1.5)
                axes.plot(start, y, cap, row.upper, y, "|", color=colour)
            axes.plot(row.delta, y, marker, color=colour)
        axes.set_yticks(range(len(rows)), [row.label for row in rows])
        axes.set(xlim=(left, max(ends) + margin), ylim=(len(rows) - 0.4, -0.6))
        axes.set_xlabel("Delta J: CARA less the incumbent")
        axes.locator_params(axis="x", nbins=5)
        axes.grid(axis="x")
        figure.legend(loc="outside upper right", ncols=2)
        return _svg(figure, source)


def funnel(stages: Sequence[tuple[str, int]], source: Source) -> str:
    labels, counts = zip(*stages, strict=True)
    with _canvas(0.3 + 0.34 * len(stages)) as figure:
        axes = figure.subplots()
        bars = axes.barh(labels, counts, height=0.68, color=[BLUE] * (len(stages) - 1) + [GREEN])
        axes.bar_label(bars, [f"{count:,}" for count in counts], padding=4)
        axes.set(xlim=(0, 1.14 * counts[0]), xticks=[])
        axes.invert_yaxis()
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(length=0)
        return _svg(figure, source)


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 20 else text[:9] + "…" + text[-10:]


def host_loads(names: Sequence[str], peaks: Array, shares: Array, changed: bool, source: Source) -> str:
    """`peaks` and `shares` (of overloaded scenes) are [(before, after), host]."""
    named = len(names) <= NAMED_HOSTS
    series = [("Before", ORANGE), ("After", BLUE)] if changed else [("Incumbent, kept", ORANGE)]
    titles = ("Peak load / capacity", "Scenes overloaded, %")
    with _canvas(1.2 + 0.2 * len(names) if named else 4.4) as figure:
        panels = figure.subplots(1, 2, sharey=True) if named else figure.subplots(2, 1, sharex=True)
        order = np.argsort(-peaks[0], kind="stable")
        for axes, values, title in zip(panels, (peaks, 100 * shares), titles, strict=True):
            if named:
                axes.hlines(range(len(names)), values[0, order], values[1, order], color=GREY, linewidth=1)
                for k, (label, colour) in enumerate(series):
                    look = {"markersize": 4.5} if k else {"markersize": 7, "markerfacecolor": "white"}
                    axes.plot(values[k, order], range(len(names)), "o", color=colour, label=label, **look)
                axes.set_xlabel(title)
                axes.margins(x=0.08)
            else:
                for k, (label, colour) in enumerate(series):
                    ranked = np.sort(values[k])[::-1]
                    axes.plot(range(1, len(names) + 1), ranked, "-" if k else "--", color=colour, label=label)
                axes.set_ylabel(title)
            axes.grid()
        (panels[0].axvline if named else panels[0].axhline)(1, color=INK, linewidth=0.9, label="Capacity")
        if not shares.any():
            panels[1].set(**{"xlim" if named else "ylim": (-0.05, 1)})
        if named:
            panels[0].set_yticks(range(len(names)), [_short(names[k]) for k in order], fontsize=8.5)
            panels[0].set_ylim(len(names) - 0.4, -0.6)
            panels[1].tick_params(axis="y", length=0)
        else:
            panels[1].set_xlabel(f"The {len(names):,} hosts, each curve sorted on its own")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return _svg(figure, source)


def _power_of_ten(exponent: float, _: object) -> str:
    return f"{10.0**exponent:g}" if abs(exponent) <= 3 else f"1e{exponent:.0f}"


def wealth_paths(paths: Mapping[str, Array], threshold: float, source: Source) -> str:
    """`paths` hold log10 of each wealth, from before the first scene."""
    from matplotlib.ticker import MaxNLocator

    with _canvas(3.1) as figure:
        axes = figure.subplots()
        looks = ((BLUE, "-"), (GREEN, "-."), (ORANGE, "--"))
        for (name, path), (colour, dashes) in zip(paths.items(), looks, strict=True):
            scenes = np.unique(np.linspace(0, len(path) - 1, _POINTS).round().astype(int))
            axes.plot(scenes, path[scenes], dashes, color=colour, linewidth=1.4, label=name)
            axes.plot(scenes[-1], path[-1], "o", color=colour, markersize=4)
        axes.axhline(math.log10(threshold), color=INK, linewidth=0.9, label=f"Threshold, {threshold:.7g}")
        axes.set(xlabel="Certification scenes seen", ylabel="Wealth (log scale)")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_formatter(_power_of_ten)
        axes.grid()
        figure.legend(loc="outside upper right", ncols=4)
        return _svg(figure, source)
