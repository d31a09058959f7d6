"""Units by name, and what converts one into another."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Unit:
    """One of this unit is `factor` of its dimension's base: hertz, bytes, cores, watts, a whole, a count."""

    name: str
    dimension: str
    factor: Fraction


PERCENT = Unit("%", "share", Fraction(1, 100))
PPM = Unit("ppm", "share", Fraction(1, 10**6))
WHOLE = Unit("shares", "share", Fraction(1))
CORES = Unit("cores", "cores", Fraction(1))
COUNT = Unit("", "count", Fraction(1))


def _units() -> tuple[dict[str, Unit], dict[str, Unit]]:
    """The spellings whose case matters, and those whose case does not."""
    exact = {
        mark: Unit(name, "cores", Fraction(1, 1000**power))
        for mark, name, power in (("m", "millicores", 1), ("u", "microcores", 2), ("n", "nanocores", 3))
    }
    loose = {unit.name: unit for unit in exact.values()}
    loose |= dict.fromkeys(("core", "cores", "cpu", "cpus", "vcpu", "vcpus"), CORES)
    loose |= dict.fromkeys(("%", "percent", "percentage", "pct"), PERCENT)
    loose |= {"ppm": PPM, "permille": Unit("permille", "share", Fraction(1, 1000))}
    words = ("", "kilo", "mega", "giga", "tera", "peta")
    for power, prefix in enumerate(("", "k", "M", "G", "T", "P")):
        factor = Fraction(1000**power)
        for symbol, word, dimension in (("Hz", "hertz", "frequency"), ("B", "bytes", "bytes")):
            unit = Unit(prefix + symbol, dimension, factor)
            loose[unit.name.lower()] = loose[words[power] + word] = unit
        exact[f"{prefix}W"] = Unit(f"{prefix}W", "power", factor)
        for spelt in {prefix, prefix.upper()}:
            exact[f"{spelt}B/s"] = exact[f"{spelt}Bps"] = Unit(f"{prefix}B/s", "throughput", factor)
            exact[f"{spelt}b/s"] = exact[f"{spelt}bps"] = Unit(f"{prefix}b/s", "throughput", factor / 8)
            if power:
                exact[spelt] = Unit(prefix, "count", factor)
        if power:
            binary = Unit(f"{prefix.upper()}iB", "bytes", Fraction(1024**power))
            loose[binary.name.lower()] = loose[binary.name.lower()[:2]] = binary
            exact[f"{binary.name}/s"] = Unit(f"{binary.name}/s", "throughput", binary.factor)
    return exact, loose


_EXACT, _LOOSE = _units()


def find_unit(text: str) -> Unit | None:
    text = text.strip()
    return _EXACT.get(text) or _LOOSE.get(text.lower())


def named_unit(name: str) -> Unit | None:
    """One that we do not know, such as a currency, converts to no other."""
    return (find_unit(name) or Unit(name, name, Fraction(1))) if name else None


def ratio(source: Unit, target: Unit) -> Fraction | None:
    """What turns an amount in `source` into one in `target`. None if they measure different things."""
    return source.factor / target.factor if source.dimension == target.dimension else None
