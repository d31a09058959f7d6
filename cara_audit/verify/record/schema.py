"""The keys and types of every entry's body, and the ranges of a registration: docs/format.md as data."""

from fractions import Fraction

from cara_audit.verify.record import shapes as s
from cara_audit.verify.record.shapes import ACTION, BIG, BOOL, HEX, INT, INTS, NULL, OBJECT, TEXT, TIME, Shape

POLICIES = ("cara", "incumbent", "global96", "projblind", "ils", "alns")
GENERATORS = ("global96", "projblind", "evacuation", "ils", "alns")
HELD_BACK = ("structural", "capped", "unresolved", "empty", "raw_direction", "vetoed")
OUTCOMES = (*HELD_BACK, "recovered", "rejected", "released")
TOTALS = ("J", "D", "L", "E", "S", "U", "SS", "UU", "SU", "saturated")

_GENERATOR = s.one_of(*GENERATORS)
_ORDER = s.distinct(s.list_of(_GENERATOR, 5, 5))
_ACTIONS = s.list_of(ACTION)
_CELLS = s.list_of(BIG, 4, 4)
_PLANS = s.list_of(INT, 3, 3)
_ROWS = {"cell": TEXT, "actions": _ACTIONS, "rows": s.nullable(HEX)}


def _by_policy(shape: Shape) -> Shape:
    return s.map_of(s.one_of(*POLICIES), shape)


def _by_generator(shape: Shape) -> Shape:
    return s.record(**dict.fromkeys(GENERATORS, shape))


_PROPOSAL = s.record(
    status=s.one_of("complete", "capped", "unresolved"),
    prefix=s.list_of(s.record(action=ACTION, plans=_PLANS, cells=_CELLS)),
    work=s.nullable(s.record(blocks=INT, inventory=INT, opened=INT, nodes=INT, bounds=INT)),
)
_COMMITMENT = s.record(
    outcome=s.one_of(*HELD_BACK, "forwarded"),
    action=s.nullable(INT),
    plans=s.nullable(_PLANS),
    raw=s.nullable(BIG),
    vetoes=s.nullable(s.list_of(s.one_of("J", "V", "R", "S", "rho"))),
)
_TEST = s.record(candidate_only=INT, incumbent_only=INT, cells=_CELLS, passes=s.list_of(BOOL, 4, 4))
_TERMINAL = s.record(outcome=s.one_of(*OUTCOMES, "incumbent"), action=INT, test=s.nullable(_TEST))
_EVALUATION = s.record(
    **_ROWS,
    policies=s.map_of(s.one_of(*POLICIES, "evacuation"), INT),
    totals=s.list_of(s.record(**dict.fromkeys(TOTALS, BIG))),
)

BODIES = {
    "register": s.record(
        format=s.integer(1, 1),
        software=s.text(64),
        time=TIME,
        signer=HEX,
        witness=s.nullable(HEX),
        settings=OBJECT,
        source=OBJECT,
        study=HEX,
        origin=TEXT,
        cells=s.list_of(TEXT),
        banks=s.map_of(TEXT, HEX),
    ),
    "open": s.record(bank=TEXT, seed=HEX),
    "model": s.record(
        cell=TEXT, mean=s.list_of(INTS), variance=INTS, factors=s.list_of(INTS), reference=ACTION, hosts=INT
    ),
    "direct": s.record(cell=TEXT, pools=_by_generator(_ACTIONS), actions=_by_generator(s.nullable(ACTION))),
    "freeze": s.record(eligible=_by_generator(INT), order=_ORDER),
    "incumbent": s.record(
        cell=TEXT,
        pools=s.map_of(s.one_of(*GENERATORS, "recomposition"), _ACTIONS),
        generator=s.nullable(s.one_of(*GENERATORS, "placement")),
        action=ACTION,
        hosts=INT,
    ),
    "search": s.record(cell=TEXT, policies=_by_policy(_PROPOSAL)),
    "cover": s.record(
        cell=TEXT,
        policies=_by_policy(s.nullable(s.record(scores=s.list_of(s.list_of(_CELLS)), portfolio=INTS))),
    ),
    "route": s.record(
        cell=TEXT, policies=_by_policy(s.nullable(s.record(scores=s.list_of(_CELLS), choice=INT)))
    ),
    "commit": s.record(**_ROWS, policies=_by_policy(_COMMITMENT), bank=s.nullable(TEXT), scenes=INT),
    "witness": s.record(note=TEXT),
    "decision": s.record(**_ROWS, recovered=BOOL, policies=_by_policy(_TERMINAL)),
    "evaluation": _EVALUATION,
    "shifted": _EVALUATION,
    # Each table is compared whole, types included, with the one that the verifier builds.
    "analysis": s.record(tables=OBJECT),
    "resume": s.record(time=TIME),
    "close": s.record(time=TIME, secret=s.nullable(HEX), seed=s.nullable(TEXT), results_digest=HEX),
}

_LEVEL = s.decimal("0.000001", "0.2")
_SHARE = s.decimal("0", "1")
_SCENES = s.integer(1, 4096)
_BUDGET = s.integer(0, 2**32)

SETTINGS = s.record(
    fit_scenes=s.integer(2, 4096),
    search_scenes=_SCENES,
    cover_scenes=_SCENES,
    route_scenes=_SCENES,
    guard_scenes=_SCENES,
    certification_scenes=s.integer(1, 2**20),
    evaluation_scenes=s.integer(1, 2**20),
    z=s.decimal("0", "10"),
    shrinkage=_SHARE,
    factors=s.integer(0, 16),
    max_vms_per_host=s.integer(0, 4096),
    kappa=s.decimal("0.000001", "1000"),
    tolerance=s.decimal("0", "0.01"),
    level=s.where(
        "a denominator that is no power of two", lambda v: Fraction(v).denominator.bit_count() > 1, _LEVEL
    ),
    guard_threshold=s.decimal("2", "1000000"),
    block_size=s.integer(2, 14),
    prefix_size=s.integer(1, 32),
    portfolio_size=s.integer(1, 5),
    folds=s.integer(1, 16),
    subsets=s.integer(0, 64),
    blocks_per_seed=s.integer(0, 2**24),
    max_moves=s.nullable(s.integer(1, 4096)),
    node_cap=s.integer(1, 2**40),
    bound_cap=s.integer(1, 2**40),
    bound=s.one_of("tight", "paper", "none"),
    seeds=s.one_of("global96", "recomposition"),
    generators=_ORDER,
    policies=s.where(
        "cara, incumbent, then other policies in their order",
        lambda names: names == ["cara", "incumbent", *(name for name in POLICIES[2:] if name in names)],
        s.LIST,
    ),
    global96_orders=s.integer(1, 1024),
    evacuation_budget=_BUDGET,
    ils_budget=_BUDGET,
    alns_budget=_BUDGET,
    recomposition_budget=_BUDGET,
    gate_level=_LEVEL,
    shifted_level=_LEVEL,
    safeguard=_SHARE,
    resamples=s.integer(1, 100000),
)


def _interval(high: str) -> Shape:
    pair = s.list_of(s.decimal("0", high), 2, 2)
    return s.where("low, then high", lambda ends: Fraction(ends[0]) <= Fraction(ends[1]), pair)


_UP_TO_FOUR = s.decimal("0", "4")
SYNTHETIC = s.record(
    kind=s.one_of("synthetic"),
    environments=s.integer(1, 8192),
    development=s.integer(0, 1024),
    vms=s.integer(2, 4096),
    horizons=s.distinct(s.list_of(s.integer(1, 256), 1, 4)),
    correlations=s.distinct(s.list_of(_UP_TO_FOUR, 1, 4)),
    base=_interval("1"),
    amplitude=_interval("1"),
    groups=s.integer(1, 256),
    dispersion=s.decimal("0", "256"),
    width=s.decimal("0.01", "256"),
    mean_clip=_UP_TO_FOUR,
    load_clip=_UP_TO_FOUR,
    scale=_SHARE,
    autocorrelation=_SHARE,
    idiosyncratic=_SHARE,
    seasonal=_SHARE,
    heterogeneity=_UP_TO_FOUR,
    shift=_UP_TO_FOUR,
    scale_clip=_interval("16"),
    loading=s.list_of(_UP_TO_FOUR, 2, 2),
    normals=HEX,
)

_PLACEMENT = s.nullable(s.record(hosts=s.distinct(s.list_of(TEXT)), action=ACTION))
_DATA = {
    "kind": s.one_of("history", "scenes", "trace"),
    "vms": s.distinct(s.list_of(s.text(256), 1, 4096)),
    "steps": s.integer(1, 2**53),
    "horizon": s.integer(1, 1024),
    "digest": HEX,
    "repeats": INT,
    "caveat": TEXT,
    "notes": s.list_of(s.text(2048), 0, 256),
}
FLEET = s.record(**_DATA, placement=_PLACEMENT, candidate=_PLACEMENT, origins=NULL, cohort=NULL)
TRACE = s.record(
    **_DATA,
    placement=NULL,
    candidate=NULL,
    origins=s.where("increasing origins", lambda o: o == sorted(set(o)), s.list_of(INT, 1, 64)),
    cohort=s.integer(2, 4096),
)
