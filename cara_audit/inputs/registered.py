"""The rules by which a history was read, as the ledger keeps them for loads that come later."""

import json
from dataclasses import asdict, dataclass, field, fields
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.intake import Intake
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import usual_spacing
from cara_audit.inputs.series.samples import Samples, in_order
from cara_audit.inputs.tables.units import Unit


@dataclass(frozen=True)
class Registered:
    """Everything is by value: no file but the later loads is needed again."""

    capacity: list[float]  # One value, or one for each time of the horizon.
    options: dict[str, Any] = field(default_factory=dict)  # Those that differ from their defaults.
    settled: dict[str, str] = field(default_factory=dict)  # Options that the history's own values decided.
    unit: list[str] = field(default_factory=list)  # Its name, dimension and factor, after --share-of.
    sizes: list[float] = field(default_factory=list)  # Each VM's latest, with --share-of.
    left_out: list[str] = field(default_factory=list)  # VMs that a rule for flaws dropped.
    spacing: int = 0  # The usual time between a VM's samples, where --step set another step.

    @property
    def loads_unit(self) -> Unit | None:
        return Unit(self.unit[0], self.unit[1], Fraction(self.unit[2])) if self.unit else None

    def text(self) -> str:
        kept = {name: value for name, value in asdict(self).items() if value}
        return json.dumps(kept, sort_keys=True, separators=(",", ":"))

    @staticmethod
    def parse(text: str) -> "Registered":
        try:
            return Registered(**json.loads(text))
        except (TypeError, ValueError) as error:
            raise InputError(f"the ledger's rules for reading loads cannot be used ({error})") from None


def register(intake: Intake, options: ReadOptions) -> str | None:
    """None if the capacity is known only for the history's own times."""
    samples, vms, unit = intake.samples, intake.loads.vms, intake.unit
    if samples is None or intake.capacity is None or intake.capacity.cycle is None:
        return None
    chosen = {
        one.name: value for one in fields(options) if (value := getattr(options, one.name)) != one.default
    }
    if not intake.size_in_loads:
        chosen.pop("share_of", None)
    return Registered(
        list(intake.capacity.cycle),
        chosen,
        intake.notes.settled,
        [unit.name, unit.dimension, str(unit.factor)] if unit else [],
        _latest_sizes(samples, vms) if options.share_of else [],
        [] if options.unplaced == "drop" else sorted(set(intake.named) - set(vms)),
        usual_spacing(samples) if options.step else 0,
    ).text()


def _latest_sizes(samples: Samples, vms: tuple[str, ...]) -> list[float]:
    latest = dict.fromkeys(vms, 0.0)
    if samples.size is not None:
        rows = in_order(samples.vm, samples.time)
        rows = rows[samples.size[rows] > 0]
        for row in rows[np.diff(samples.vm[rows], append=-1) != 0]:
            latest[samples.vms[samples.vm[row]]] = float(samples.size[row])
    return [latest[vm] for vm in vms]
