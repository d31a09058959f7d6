"""The options that say where a VM may go, for every command that reads a fleet's inventory."""

from typing import Annotated

from cara_audit.cli.options import option

RULES = "Rules"

Limit = Annotated[
    list[str] | None, option("COLUMN", "A hard limit besides memory, in both files. Repeatable.", RULES)
]
Pin = Annotated[list[str] | None, option("COLUMN=VALUE", "These VMs stay. Repeatable.", RULES)]
Close = Annotated[
    list[str] | None,
    option("COLUMN=VALUE", "These hosts keep their VMs and take no more. Repeatable.", RULES),
]
Within = Annotated[
    list[str] | None, option("COLUMN", "Move VMs only between hosts that agree here. Repeatable.", RULES)
]
ApartBy = Annotated[
    str | None, option("COLUMN", "Keep `apart` VMs on hosts that differ here, such as in room.", RULES)
]
Overcommit = Annotated[
    list[str] | None,
    option("COLUMN=RATIO", "Multiply the hosts' figure for a limit; inf lifts it. Repeatable.", RULES),
]
Mend = Annotated[
    bool, option(None, "Mend the rules that the placement already breaks.", RULES, flag="--mend")
]
Failover = Annotated[
    bool | None,
    option(
        None,
        "Keep room to restart the VMs of any one host. Default: only with --consolidate.",
        RULES,
        flag="--failover/--no-failover",
    ),
]
