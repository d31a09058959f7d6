"""What a page says of the copy and the check behind it: all that an honest replication may change.

Each value has a narrow pattern, and the section is written again from the values, so no other text can
enter a page by way of it.
"""

import re
from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec

Fingerprint = Annotated[str, msgspec.Meta(pattern=r"^sha256:[0-9a-f]{64}\Z")]
Hash = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{64}\Z")]

_DATA = re.compile(r"data-stamp='([^']{0,1000})'")


class Stamp(msgspec.Struct, frozen=True):
    """`head` is the hash of the last entry. `authority_pinned` is None if the ledger has no time stamp."""

    depth: Literal["full", "quick"]
    signer: Fingerprint
    pinned: bool
    witness: Fingerprint | None
    witness_pinned: bool
    head: Hash
    authority_pinned: bool | None

    def as_claimed(self, page: str) -> "Stamp":
        """The stamp that `page` claims, less what cannot be true of a replication of this stamp's ledger."""
        try:
            theirs = msgspec.json.decode(found[1] if (found := _DATA.search(page)) else "", type=Stamp)
        except (msgspec.DecodeError, UnicodeError):
            return self
        # The last entry's hash covers the keys, so a page that names this very ledger must name them too.
        keys = self if theirs.head == self.head else theirs
        another = self.witness and keys.witness and keys.witness != keys.signer
        return msgspec.structs.replace(
            theirs,
            signer=keys.signer,
            witness=keys.witness if another else self.witness,
            witness_pinned=bool(self.witness) and theirs.witness_pinned,
            authority_pinned=None if self.authority_pinned is None else bool(theirs.authority_pinned),
        )

    def told(self, ours: "Stamp") -> Iterator[str]:
        """What the page claims, beside what the check at hand knows."""

        def whose(theirs: str | None, own: str | None) -> str:
            return "this ledger's" if theirs == own else "NOT this ledger's"

        yield f"Its author made a {self.depth} check. Yours was a {ours.depth} one."
        yield f"Signer {self.signer}, {_pinned(self.pinned)}: {whose(self.signer, ours.signer)}."
        if self.witness:
            trust = _pinned(self.witness_pinned)
            yield f"Witness {self.witness}, {trust}: {whose(self.witness, ours.witness)}."
        if self.authority_pinned is not None:
            yield f"The time stamp's authority was {_pinned(self.authority_pinned)}."
        yield f"Last entry {self.head}: {whose(self.head, ours.head)}."
        if self.head != ours.head:
            yield "So it names another ledger with these results. Nothing here shows that that one exists."


def _pinned(pinned: bool) -> str:
    return "pinned" if pinned else "not pinned"
