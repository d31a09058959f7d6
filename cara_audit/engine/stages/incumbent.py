"""Model and Incumbent: the fit, the generators' pools, and the placement that a repair must beat."""

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import model, necessary
from cara_audit.engine.placement.actions import Action, host_count
from cara_audit.engine.placement.burdens import Scale
from cara_audit.engine.placement.feasibility import demand_of, structural
from cara_audit.engine.proposals.pools import Pools
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Scorer
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Direct, Fitted, Incumbent, Record, record
from cara_audit.protocol.settings import GENERATORS, Settings

POOL_POLICIES = ("global96", "ils", "alns")


def scorer_of(settings: Settings, loads: Array, scale: Scale, anchor: Action) -> Scorer:
    return Scorer(loads, scale, anchor, settings.ratio(settings.search_scenes), settings.exact_level)


def establish(recorded: CellRecord, generators: tuple[str, ...], fit: Bank, search: Bank) -> list[Record]:
    """The model, and then the incumbent or, in a development cell, every generator's direct action."""
    cell, settings, fit_loads, loads = recorded.cell, recorded.cell.settings, fit.whole(), search.whole()
    fitted = model.fit(fit_loads, cell.grid, settings)
    demand = demand_of(fitted, settings)
    if rules := cell.rules:
        reference = necessary.reference(rules, cell.strain(rules, loads), settings.max_moves)
        hosts = rules.inventory.usable_hosts
    else:
        hosts = host_count(reference := structural(demand))
    arrays = fitted.mean.tolist(), fitted.variance.tolist(), fitted.factors.tolist()
    first = record("model", Fitted(cell.name, *arrays, reference, hosts))
    scorer = scorer_of(settings, loads, cell.scale(hosts), reference)
    pools = Pools(cell.problem(demand, reference, hosts), settings, scorer.scale, loads)
    if cell.development:
        direct = {g: scorer.best(pool, 1)[0].action if (pool := pools.of(g)) else None for g in GENERATORS}
        return [first, record("direct", Direct(cell.name, pools.made, direct))]
    generator = "placement" if cell.placement else next((name for name in generators if pools.of(name)), None)
    action = scorer.best(pools.of(generator), 1)[0].action if generator in GENERATORS else reference
    if generator is not None:
        for name in POOL_POLICIES:
            if name in settings.policies or name == settings.seeds:
                pools.of(name)
        if settings.seeds == "recomposition":
            pools.recompose(action, fit_loads)
    return [first, record("incumbent", Incumbent(cell.name, pools.made, generator, action, len(set(action))))]
