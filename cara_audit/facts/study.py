"""What was registered."""

from decimal import Decimal
from typing import Any

from msgspec import Struct

from cara_audit.errors import Doubt

BURDENS = ("J", "V", "R", "S")  # those that a repair's test can certify
MEASURES = (*BURDENS, "raw")
LATTICE = 2**40  # cells in a unit of a margin
ID_DIGITS = 16  # of an id, as it is printed
MILLION = 10**6  # stamps count millionths


class Settings(Struct, frozen=True):
    """Those that a sentence names."""

    level: Decimal
    gate_level: Decimal
    shifted_level: Decimal
    safeguard: Decimal
    kappa: Decimal
    budget: Decimal | None
    claims: str
    ranking: str
    seeds: str
    policies: tuple[str, ...]
    learning_scenes: int
    block_size: int
    subsets: int
    folds: int
    resamples: int
    max_moves: int | None
    growth: Decimal


class Law(Struct, frozen=True):
    """Of a synthetic study."""

    environments: int
    development: int
    horizons: tuple[int, ...]
    correlations: tuple[Decimal, ...]
    shift: Decimal

    @property
    def contexts(self) -> list[tuple[int, Decimal]]:
        """Each context's horizon and gamma."""
        return [(horizon, gamma) for horizon in self.horizons for gamma in self.correlations]


class Stamps(Struct, frozen=True):
    """Step k starts at origin + k x length, in millionths of a second or, for `step`, of a step number."""

    kind: str
    origin: int
    length: int

    @property
    def dated(self) -> bool:
        return self.kind in ("instant", "wall")

    def at(self, step: int) -> int:
        return self.origin + step * self.length


class Later(Struct, frozen=True):
    """The loads that were added after the commitment. `first` is their first step on the clock."""

    first: int
    steps: int
    notes: tuple[str, ...]
    filled: int | None  # in format 3


class Study(Struct, frozen=True, kw_only=True):
    id: str
    format: int
    kind: str  # `synthetic`, `history`, `scenes` or `trace`
    preset: str  # the nearest
    departures: dict[str, dict[str, Any]]  # by key, the `registered` value and the `preset`'s
    settings: Settings
    cells: int  # the formal ones
    vms: int  # of a cell
    horizons: tuple[int, ...]  # the steps in a scene
    scenes: dict[str, int]  # by bank
    witness: str | None  # a fingerprint
    law: Law | None = None
    # The rest is of users' loads.
    all_vms: int = 0  # of which a trace's cell has the busiest
    hosts: int = 0  # of the registered placement
    steps: int = 0  # that were registered
    steps_used: int = 0  # that lie in some bank, later ones included
    steps_reached: int = 0  # where the last bank ends
    banks: dict[str, tuple[int, int]] = {}  # where each of a fleet's starts and ends, in stored steps
    stamps: Stamps | None = None
    certification_period: tuple[str, str] | None = None  # if the stamps are dates
    ahead: bool = False
    later: Later | None = None
    candidate: bool = False
    full_load: str | None = None  # the largest host's capacity
    unit: str = ""  # of the loads and of that, by the signer's word
    reading: str | None = None  # the options for later loads, as the signer wrote them
    caveat: str = ""
    warnings: tuple[str, ...] = ()  # in the signer's own words, which nothing checks
    notes: tuple[str, ...] = ()  # likewise
    accepted: tuple[Doubt, ...] = ()  # of the source, and then of the later loads

    @property
    def synthetic(self) -> bool:
        return self.kind == "synthetic"

    @property
    def horizon(self) -> int:
        """Users' loads have only one."""
        return self.horizons[0]

    @property
    def learnt(self) -> str:
        """The role of the bank on which plans were sought."""
        return "learning" if "learning" in self.scenes else "search"

    @property
    def steps_stored(self) -> int:
        return self.steps + (self.later.steps if self.later else 0)

    @property
    def all_notes(self) -> tuple[str, ...]:
        return self.notes + (self.later.notes if self.later else ())


class Entry(Struct, frozen=True):
    seq: int
    body: dict[str, Any]  # as docs/format.md has it


class Recorded(Struct, frozen=True):
    """One cell's entries as they stand. These are no facts: nothing says that they are true."""

    cell: str
    horizon: int
    context: int | None
    development: bool
    entries: dict[str, Entry]  # by kind, with `register` and `later`
    opened: dict[str, int]  # by role, the entry that opened its bank
    moved: dict[str, int]  # by policy, the VMs that its committed action takes from the incumbent's hosts
