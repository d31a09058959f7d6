"""A real time-stamp authority on loopback, with a clock that a test can set and answers that it can spoil.

with serving(tmp_path / "authority") as authority:
    authority.now = 1_700_000_000
    run(..., timestamp=authority.url)
    verify(..., timestamp_root=authority.root)
"""

import hashlib
import shutil
import socket
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from cara_audit.ledger.tokens import elements
from examples import authority

SET = b"\x31"


class Authority(authority.Authority):
    now = None  # seconds since 1970; None is the machine's time
    status = 200  # any other is sent with no token
    spoil = None  # a function from the right reply to the one that is sent
    asked = 0

    def stamp(self, query):
        reply = super().stamp(query)
        if self.now is not None:
            reply = self._dated(reply)
        return self.spoil(reply) if self.spoil else reply

    def respond(self, handler, query):
        self.asked += 1
        if self.status == 200:
            return super().respond(handler, query)
        handler.send_response(self.status)
        handler.send_header("Location", self.url + "elsewhere")
        handler.end_headers()

    def _dated(self, reply):
        """`openssl ts` takes no time, so write ours over its own and sign again. No length changes."""
        signed_data = elements(elements(elements(reply)[1])[1])[0]
        _, _, content, *_, signers = elements(signed_data)
        info = elements(elements(elements(content)[1])[0])[0]
        _, _, _, attributes, _, signature = elements(elements(signers)[0])
        time = elements(info)[4][2:]
        new_info = info.replace(time, f"{datetime.fromtimestamp(self.now, UTC):%Y%m%d%H%M%SZ}".encode())
        new_attributes = attributes.replace(hashlib.sha256(info).digest(), hashlib.sha256(new_info).digest())
        signed = self.key.sign(SET + new_attributes[1:], padding.PKCS1v15(), hashes.SHA256())
        reply = reply.replace(info, new_info).replace(attributes, new_attributes)
        return reply.replace(signature[-len(signed) :], signed)


@contextmanager
def serving(folder, **options):
    if not shutil.which("openssl"):
        pytest.skip("the authority needs the openssl command")
    with pytest.MonkeyPatch.context() as patch, Authority(folder, **options) as server:
        patch.setenv("no_proxy", "127.0.0.1")
        yield server


def closed_url():
    """The address of a port on loopback that was ours a moment ago, and is closed."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"http://127.0.0.1:{listener.getsockname()[1]}/"
