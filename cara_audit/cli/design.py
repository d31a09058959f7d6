"""`cara-audit design`."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated, Any, TypeVar

import typer

from cara_audit.cli.output import JsonFlag, emit, say, table
from cara_audit.errors import InputError

Number = TypeVar("Number", int, float)
MAX_SIZES = 8
# The paper's means over its standardised effect, 0.363055. Its table rounds these to six digits.
DEVIATIONS = "0.02754404,0.01101762,0.002754404,0.02754404,0.0002754404"
SIZING_NOTE = (
    "The paper does not state the scene model of its own simulation, so these rates do not reproduce it. "
    "They hold for one fixed repair that reaches Certification, and are no release rate."
)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def _numbers(option: str, text: str, kind: Callable[[str], Number], spread: int = 1) -> tuple[Number, ...]:
    """A single value stands for `spread` equal ones."""
    try:
        values = tuple(map(kind, text.split(",")))
    except ValueError:
        numbers = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{option} takes {numbers} with commas between them, not {text[:60]!r}") from None
    return values * spread if len(values) == 1 else values


def _rates(bounds: dict[str, Any]) -> list[str]:
    figures = (*bounds["rates"].values(), bounds["joint"], bounds["direct"], bounds["union"])
    return [*(f"{figure:.5f}" for figure in figures), "yes" if bounds["meets_target"] else "no"]


def _print(result: dict[str, Any]) -> None:
    target, sizing, counts, power = (result[key] for key in ("target", "sizing", "pass_counts", "power"))
    header = [*"JVRS", "All four", "Direct bound", "Union bound", f"Both >= {target:g}"]
    assumed, sure = sizing["assumptions"], f"{100 * (1 - result['risk']):g} % lower bounds"
    trials = f"{sizing['trials']:,} simulated trials at level {sizing['level']:g}"
    say(f"Certification size: {trials}, with {sure}")
    rows = {
        "Mean gain": assumed["gains"],
        "Chance better": assumed["better"],
        "Chance worse": assumed["worse"],
        "Step": (1, *assumed["steps"]),
    }
    lines = [[name, *(f"{value:.4g}" for value in values)] for name, values in rows.items()]
    table(["Assumed in a scene", *"JVRS"], [*lines, ["Bet", "", *(f"{j}/256" for j in assumed["bets"])]])
    say(f"  The four move together in a share {assumed['dependence']:g} of the scenes.")
    say()
    table(["Scenes", *header], [[f"{row['scenes']:,}", *_rates(row)] for row in sizing["sizes"]])
    for sentence in SIZING_NOTE.replace(". ", ".\n").splitlines():
        say(f"  {sentence}")
    say()
    whose = "the paper's" if counts["from_paper"] else "your"
    say(f"From {whose} pass counts, with {sure}")
    table(["Trials", *header], [[f"{counts['trials']:,}", *_rates(counts)]])
    say()
    assumed = power["assumptions"]
    say(f"Power of the 11 events with {power['environments']:,} environments at level {assumed['level']:g}")
    inputs = zip(*(assumed[key] for key in ("means", "deviations", "negative", "positive")), strict=True)
    table(
        ["Burden", "Mean", "SD", "Negative", "Positive", "Student power", "Sign power"],
        [
            [name, *(f"{value:g}" for value in values), f"{student:.6f}", f"{power['sign'][name]:.6f}"]
            for (name, student), values in zip(power["student"].items(), inputs, strict=True)
        ],
    )
    say(f"  The safeguard, a fall in mean J of {assumed['safeguard']:g}, has power {power['safeguard']:.6f}.")
    say(f"  All 11 hold with probability at least {power['joint_bound']:.6f} (union bound).")
    if fewest := power["fewest_environments"]:
        say(f"  That bound is at least {target:g} from {fewest:,} environments on.")
    else:
        say(f"  That bound is below {target:g} even in the largest study that can be registered.")
    say()
    say("These figures follow from the assumptions. None is an observed result.")


def command(
    scenes: Annotated[str, _option("N,...", "Certification sizes to simulate.")] = "2048,4096,8192",
    gains: Annotated[str, _option("J,V,R,S", "Mean fall of each burden.")] = "0.01,0.004,0.001,0.01",
    worse: Annotated[str, _option("J,V,R,S", "Chance that a scene is worse.")] = "0.02,0.2,0.2,0.2",
    steps: Annotated[str, _option("V,R,S", "Size of a change in a scene.")] = "0.04,0.005,0.05",
    dependence: Annotated[float, _option("P", "Share of scenes in which all four move together.")] = 0.5,
    bets: Annotated[str | None, _option("V,R,S", "Bets in 256ths. Default: the best ones.")] = None,
    level: Annotated[float, _option("P", "Level of Certification.")] = 0.05,
    trials: Annotated[int, _option("N", "Simulated trials for each size.")] = 100_000,
    seed: Annotated[int, _option("N", "Seed of the simulation.")] = 0,
    passes: Annotated[
        str | None, _option("J,V,R,S,ALL", "Pass counts to bound. Default: the paper's.")
    ] = None,
    pass_trials: Annotated[int | None, _option("N", "The trials behind --passes.")] = None,
    risk: Annotated[float, _option("P", "Chance that a lower bound is too high.")] = 0.01,
    target: Annotated[float, _option("P", "The chance of passing that you want.")] = 0.8,
    environments: Annotated[int, _option("N", "Environments in the study.")] = 128,
    means: Annotated[
        str, _option("J,V,R,S,RAW", "Mean difference, CARA less the incumbent.")
    ] = "-0.01,-0.004,-0.001,-0.01,-0.0001",
    deviations: Annotated[
        str, _option("J,V,R,S,RAW", "Its standard deviation between environments.")
    ] = DEVIATIONS,
    negative: Annotated[str, _option("P", "Chance of a difference below 0; one value or five.")] = "0.2",
    positive: Annotated[str, _option("P", "Chance of a difference above 0; one value or five.")] = "0.02",
    gate_level: Annotated[float, _option("P", "Level of the Student and sign gates.")] = 0.05,
    safeguard: Annotated[float, _option("X", "The least fall in mean J.")] = 0.005,
    as_json: JsonFlag = False,
) -> None:
    """Size Certification and the number of environments, for your own assumptions.

    The defaults are the paper's inputs, except for the simulation's scene model, which it does not give.
    """
    from cara_audit.design import power, sizing
    from cara_audit.design.ranges import within

    sizes = sorted(set(_numbers("--scenes", scenes, int)))
    within("the number of --scenes", len(sizes), 1, MAX_SIZES)
    within("--scenes", sizes, 1, sizing.MAX_SCENES)
    within("--environments", environments, 2, power.MAX_ENVIRONMENTS)
    within("--target", target, 0.01, 0.9999)
    model = sizing.Scenes(
        _numbers("--gains", gains, float, 4),
        _numbers("--worse", worse, float, 4),
        _numbers("--steps", steps, float, 3),
        dependence,
        None if bets is None else _numbers("--bets", bets, int, 3),
    )
    assumed = power.Differences(
        _numbers("--means", means, float, 5),
        _numbers("--deviations", deviations, float, 5),
        _numbers("--negative", negative, float, 5),
        _numbers("--positive", positive, float, 5),
        gate_level,
        safeguard,
    )
    counts = sizing.PAPER_PASSES
    if passes is not None and pass_trials is not None:
        *components, joint = _numbers("--passes", passes, int)
        counts = sizing.Passes(pass_trials, tuple(components), joint)
    elif passes is not None or pass_trials is not None:
        raise InputError("--passes and --pass-trials go together")

    def bounded(found: sizing.Passes) -> dict[str, Any]:
        lower = sizing.lower_bounds(found, risk)
        return {**asdict(lower), "meets_target": min(lower.direct, lower.union) >= target}

    given = {"trials": counts.trials, "from_paper": passes is None, **bounded(counts)}
    simulated = [{"scenes": n, **bounded(sizing.simulate(model, n, level, trials, seed))} for n in sizes]
    by_size = power.powers(assumed)
    result = {
        "target": target,
        "risk": risk,
        "sizing": {
            "assumptions": {**asdict(model), "better": model.better, "bets": model.plans},
            **{"level": level, "trials": trials, "seed": seed, "sizes": simulated, "note": SIZING_NOTE},
        },
        "pass_counts": given,
        "power": {
            "assumptions": asdict(assumed),
            **asdict(by_size[environments]),
            "fewest_environments": power.fewest_environments(by_size, target),
        },
    }
    (emit if as_json else _print)(result)
