"""`python -m benchmarks [--environments N]` prints what the paper's study costs."""

import argparse
import itertools
from pathlib import Path

from benchmarks.measure import cost_of, growth, normals_in, print_table, shown


def measurements(folder, environments):
    """Yields (what, measured, ratio)."""
    names, key = (folder / f"{k}.db" for k in itertools.count()), folder / "signer.key"
    cost_of("keygen", "--out", key)

    def run(*arguments):
        return cost_of("run", *arguments, "--key", key, "--ledger", next(names), yardstick=True)

    def paper(count, *arguments):
        return run("--preset", "paper", "--environments", count, "--seed", "benchmark", *arguments)

    def verify(cost, *arguments):
        return cost_of("verify", cost.output["ledger"], *arguments, yardstick=True)

    def in_yardsticks(cost):
        y = cost.per_normal * normals_in(environments)
        return f"{shown(cost)}; Y = {y:.0f} s", f"{cost.cpu / y:.2f} Y"

    verify(paper(1, "--workers", 1))  # compiles the kernels, if they are not cached

    two = paper(environments, "--workers", 2)
    yield f"`run`, {4 * environments} cells, 2 workers", *in_yardsticks(two)
    one = paper(environments, "--workers", 1)
    if one.output["results_digest"] != two.output["results_digest"]:
        raise SystemExit("one worker and two disagree")
    yield "`run`, 1 worker", *in_yardsticks(one)
    yield (
        "Two workers against one",
        f"{one.wall:.0f} s, then {two.wall:.0f} s",
        f"{one.wall / two.wall:.2f} x",
    )
    full = verify(two, "--workers", 2)
    yield "`verify`, 2 workers", *in_yardsticks(full)
    yield "`verify --quick`, 2 workers", *in_yardsticks(verify(two, "--workers", 2, "--quick"))
    yield "Ledger", f"{Path(two.output['ledger']).stat().st_size / 1e6:.0f} MB", ""

    tenth = max(1, round(environments / 10))
    small = paper(tenth, "--workers", 2)
    yield f"`run`, {tenth} then {environments} environments", *growth(small, two)
    yield "`verify`, the same", *growth(verify(small, "--workers", 2), full)
    (folder / "long.toml").write_text("certification_scenes = 81920")
    short, long = paper(4, "--workers", 2), paper(4, folder / "long.toml", "--workers", 2)
    yield "`run`, 16 cells, 8,192 then 81,920 Certification scenes", *growth(short, long)
    yield "`verify`, the same", *growth(verify(short, "--workers", 2), verify(long, "--workers", 2))

    # Imported last: a child's peak memory counts what its parent held when it started.
    from benchmarks.largest_search import compare

    work, ours, visited, plain = compare(two.output["ledger"])
    measured = f"{ours:.2f} s for {work.nodes:,} nodes; plain NumPy {plain:.0f} s for {visited:,}"
    yield f"Largest search ({work.inventory:,} nodes), same prefix", measured, f"{plain / ours:.0f} x"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=int, default=128, help="fewer give a quick look")
    print_table(measurements, parser.parse_args().environments)


if __name__ == "__main__":
    main()
