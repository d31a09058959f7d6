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
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding

from cara_audit.ledger.tokens import elements
from examples import authority

SET = b"\x31"
PSS_SHA256 = bytes.fromhex(
    "304106092a864886f70d01010a3034a00f300d06096086480165030402010500"
    "a11c301a06092a864886f70d010108300d06096086480165030402010500a203020120"
)
CERTIFICATES = (1, 1, 0, 3)  # the way to each part of a reply, by position
SIGNER = (1, 1, 0, -1, 0)


def part(der, way):
    return part(elements(der)[way[0]], way[1:]) if way else der


def element(tag, content):
    size = len(content).to_bytes(2, "big").lstrip(b"\0")
    return bytes([tag] if len(content) < 128 else [tag, 128 + len(size)]) + size + content


def rebuilt(der, way, parts):
    """With these parts inside the element at the end of the way."""
    if way:
        inner = elements(der)
        inner[way[0]] = rebuilt(inner[way[0]], way[1:], parts)
        parts = inner
    return element(der[0], b"".join(parts))


def with_mods(reply):
    return rebuilt(reply, (0,), [b"\x02\x01\x01"])


def with_impostor(reply, issuer):
    """Anyone can add a certificate with the signer's serial, and respell the issuer that the token names."""
    (real,) = elements(part(reply, CERTIFICATES))
    key = ec.generate_private_key(ec.SECP256R1())
    signer = x509.load_der_x509_certificate(real)
    builder = x509.CertificateBuilder(
        subject_name=x509.Name.from_rfc4514_string("CN=Impostor"),
        issuer_name=x509.Name.from_rfc4514_string(f"CN={issuer}"),
        public_key=signer.public_key(),
        serial_number=signer.serial_number,
        not_valid_before=signer.not_valid_before_utc,
        not_valid_after=signer.not_valid_after_utc,
        extensions=list(signer.extensions),
    )
    # Longer than the real one, so that OpenSSL comes to it second.
    padded = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("a" * 60)]), critical=False)
    impostor = padded.sign(key, hashes.SHA256())
    reply = rebuilt(reply, CERTIFICATES, [real, impostor.public_bytes(serialization.Encoding.DER)])
    return rebuilt(reply, (*SIGNER, 1), [impostor.issuer.public_bytes(), part(reply, (*SIGNER, 1, 1))])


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

    def with_pss(self, reply):
        """The same token, validly signed by RSA-PSS."""
        *start, attributes, _, _ = elements(part(reply, SIGNER))
        signed = self.key.sign(
            SET + attributes[1:], padding.PSS(padding.MGF1(hashes.SHA256()), 32), hashes.SHA256()
        )
        return rebuilt(reply, SIGNER, [*start, attributes, PSS_SHA256, element(4, signed)])

    def with_key_id(self, reply):
        """The same token, with its signer named by key identifier, as version 3 of a SignerInfo may."""
        _, _, *rest = elements(part(reply, SIGNER))
        key_id = x509.SubjectKeyIdentifier.from_public_key(self.key.public_key()).digest
        return rebuilt(reply, SIGNER, [b"\x02\x01\x03", element(0x80, key_id), *rest])

    def _dated(self, reply):
        """`openssl ts` takes no time, so write ours over its own and sign again. No length changes."""
        info = part(reply, (1, 1, 0, 2, 1, 0, 0))
        _, _, _, attributes, _, signature = elements(part(reply, SIGNER))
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
