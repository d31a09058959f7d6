"""The Merkle tree hash of RFC 6962, section 2.1."""

from collections.abc import Iterable
from hashlib import sha256


def root(leaves: Iterable[bytes]) -> bytes:
    """The tree's root, holding only one hash for each complete subtree."""
    subtrees: list[bytes] = []
    for count, leaf in enumerate(leaves, 1):
        node = sha256(b"\x00" + leaf).digest()
        while count % 2 == 0:
            node = sha256(b"\x01" + subtrees.pop() + node).digest()
            count //= 2
        subtrees.append(node)
    node = subtrees.pop() if subtrees else sha256().digest()
    while subtrees:
        node = sha256(b"\x01" + subtrees.pop() + node).digest()
    return node
