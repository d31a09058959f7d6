"""What the auditor's files say, as plain values. The verifier opens none of them: `auditing.py` does."""

from collections.abc import Collection, Sequence
from typing import Protocol

from cara_audit.compared import Measured
from cara_audit.errors import Doubt
from cara_audit.inventory import Amounts, Inventory
from cara_audit.units import Unit
from cara_audit.verify.record.registration import Data


class OwnFiles(Protocol):
    """Each file is read only once the ledger's names are known to be sound. A bad one raises InputError."""

    given: list[str]  # of `placement`, `released`, `hosts` and `loads`. Each has a check of that name.
    drops_strangers: bool  # The auditor accepts that running VMs were left out of the ledger.

    def inventory(self, ledger: Inventory) -> tuple[Inventory, list[str], Sequence[Doubt]]:
        """The placement and the hosts in the ledger's spelling, their unread columns, and their doubts."""

    def released(self, ledger: Inventory) -> Inventory:
        """The placement after the moves, on the auditor's hosts if no other placement is given."""

    def capacities(self, unit: Unit | None) -> Amounts | None:
        """Of the hosts that `inventory` read, for the auditor's loads or, with none, for loads in `unit`."""

    def measured(self, source: Data, first: int, mean: float, unmeasured: Collection[int] | None) -> Measured:
        """The loads from step `first` on. `mean` is the ledger's mean load, to which their scale is held.

        The ledger has stand-ins for the VMs `unmeasured`, which is None if its format knows of none.
        """
