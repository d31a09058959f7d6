"""The tables of a synthetic study that compare CARA with another policy, environment by environment."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from cara_audit.engine.analysis.gates import gate, resample
from cara_audit.engine.stages.evaluation import REPORTED, Means
from cara_audit.protocol.settings import Settings

Row = dict[str, Any]


def real(value: Fraction | None) -> str | None:
    return None if value is None else f"{float(value) + 0.0:.16e}"


class Clusters:
    """Means of every policy in every cell of one bank, in roster order."""

    def __init__(self, cells: Sequence[Mapping[str, Means]], contexts: int) -> None:
        self._cells, self._contexts = cells, contexts
        self.values = functools.cache(self._values)

    def _values(self, policy: str, e: int, context: int | None) -> list[Fraction]:
        if context is not None:
            return [cell[policy][e] for cell in self._cells[context :: self._contexts]]
        by_context = (self._values(policy, e, c) for c in range(self._contexts))
        return [Fraction(sum(values), self._contexts) for values in zip(*by_context, strict=True)]

    def differences(self, against: str, e: int, context: int | None = None) -> list[Fraction]:
        pairs = zip(self.values("cara", e, context), self.values(against, e, context), strict=True)
        return [ours - theirs for ours, theirs in pairs]

    def contrasts(
        self,
        level: Fraction,
        against: Iterable[str] = ("incumbent",),
        contexts: Iterable[int | None] = (None,),
        endpoints: int = len(REPORTED),
    ) -> list[Row]:
        return [self._row(p, e, c, level) for p in against for c in contexts for e in range(endpoints)]

    def _row(self, against: str, e: int, context: int | None, level: Fraction) -> Row:
        result, ours = gate(self.differences(against, e, context), level), self.values("cara", e, context)
        mean = Fraction(sum(ours), len(ours))
        return {
            "against": against,
            "endpoint": REPORTED[e],
            "context": context,
            "cara": real(mean),
            "other": real(mean - result.delta),
            **{key: real(getattr(result, key)) for key in ("delta", "upper", "sign_p")},
            **{key: getattr(result, key) for key in ("negative", "positive", "tied", "student", "sign")},
        }


def contrast_tables(
    plain: Clusters, shifted: Clusters, contexts: int, settings: Settings
) -> dict[str, list[Row]]:
    level, stress = Fraction(settings.gate_level), Fraction(settings.shifted_level)
    rivals, every = settings.proposers[1:], range(contexts)
    primary, changes = plain.contrasts(level), plain.differences("incumbent", 0)
    gates = all(row["student"] and row["sign"] for row in primary)
    safeguard = Fraction(sum(changes), len(changes)) <= -Fraction(settings.safeguard)
    resampled = [
        resample(plain.differences("incumbent", e), level, settings.resamples) for e in range(len(REPORTED))
    ]
    return {
        "primary": primary,
        "advancement": [{"gates": gates, "safeguard": safeguard, "advances": gates and safeguard}],
        "contexts": plain.contrasts(level / (len(REPORTED) * contexts), contexts=every),
        "comparators": plain.contrasts(level / (len(REPORTED) * max(len(rivals), 1)), rivals),
        "forest": plain.contrasts(level / 2, contexts=every, endpoints=1),
        "matched": plain.contrasts(level, [policy for policy in rivals if policy == "projblind"]),
        "resampling": [
            {"endpoint": endpoint, "bootstrap_upper": real(upper), "sign_flip_p": real(p)}
            for endpoint, (upper, p) in zip(REPORTED, resampled, strict=True)
        ],
        "shifted": shifted.contrasts(stress),
        "shifted_contexts": shifted.contrasts(stress, contexts=every),
    }
