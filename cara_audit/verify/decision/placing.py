"""What the evacuation and failover share: VMs that go together, and a search that may give up."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from cara_audit.verify.record.registration import Group

SPARE_TRIES = 1000


def linked(together: Sequence[Group], host_of: Mapping[int, int]) -> list[list[int]]:
    """Part some VMs. Two are in one part if they share a host and a label, directly or through others.

    Each part is in increasing order, and the parts are in order of their lowest VM.
    """
    part_of = {vm: [vm] for vm in host_of}
    for group in together:
        first_on: dict[int, int] = {}
        for vm in filter(host_of.__contains__, group.vms):
            first = first_on.setdefault(host_of[vm], vm)
            small, large = sorted((part_of[vm], part_of[first]), key=len)
            if small is not large:
                large.extend(small)
                part_of.update(dict.fromkeys(small, large))
    return sorted(sorted(part) for vm, part in part_of.items() if vm == part[0])


def place_all(count: int, ways: Callable[[int], Iterator[bool]]) -> bool:
    """Search depth first for a way to place `count` things, and leave them placed.

    `ways(k)` places the thing that follows the first k on each of its hosts in turn, and yields True each
    time. When asked for more, it takes the thing off again.
    """
    tries = count + SPARE_TRIES
    path: list[Iterator[bool]] = []
    while len(path) < count:
        path.append(ways(len(path)))
        while path and not next(path[-1], False):
            path.pop()
        if not path or not tries:
            return False
        tries -= 1
    return True
