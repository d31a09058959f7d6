"""Asking for a time stamp, and reading one, against `openssl ts` on loopback and four real authorities."""

import hashlib
import random
import socket
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from rfc3161_client import HashAlgorithm, TimestampRequestBuilder

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger import timestamps
from cara_audit.ledger.timestamps import check_url, latest_time, request_token
from cara_audit.ledger.tokens import check_signature, elements, read_roots, read_token
from tests.authority import SIGNER, closed_url, part, rebuilt, serving, with_impostor, with_mods
from tests.shared import SHARED

REAL = SHARED / "vectors" / "timestamps"
NOW = 1_700_000_000
MESSAGE = b"a checkpoint\n"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("authority")) as running:
        yield running


@pytest.fixture
def authority(server):
    server.now = NOW
    server.status = 200
    server.spoil = None
    server.asked = 0
    return server


def roots_of(path):
    return read_roots(path.read_bytes())


def query(message=MESSAGE, algorithm=HashAlgorithm.SHA256):
    return TimestampRequestBuilder(message, algorithm).build().as_bytes()


def test_a_token_leads_to_its_own_root_and_to_no_other(authority, tmp_path):
    authority.now = None
    token = read_token(request_token(authority.url, MESSAGE))
    assert token.stamps(MESSAGE)
    assert not token.stamps(b"another")
    assert check_signature(token, roots_of(authority.root)) == "CN=Example authority"
    with serving(tmp_path) as namesake, pytest.raises(MalformedError, match="certificate is not accepted"):
        check_signature(token, roots_of(namesake.root))


def test_a_root_inside_the_token_is_not_trusted(authority, tmp_path):
    with serving(tmp_path) as other:
        with open(tmp_path / "tsa.cnf", "a") as config:
            config.write("certs = root.pem\n")
        token = read_token(other.stamp(query()))
    assert len(token.certificates) == 2
    assert check_signature(token, roots_of(other.root))
    with pytest.raises(MalformedError) as refusal:
        check_signature(token, roots_of(authority.root))
    assert refusal.value.code == "stamp-certificate"


@pytest.mark.parametrize("issuer", ["Example root", "EXAMPLE ROOT", "Example   root"])
def test_no_certificate_takes_the_name_of_the_one_that_is_verified(authority, issuer):
    forged = with_impostor(request_token(authority.url, MESSAGE), issuer)
    with pytest.raises(MalformedError) as refusal:
        check_signature(read_token(forged), roots_of(authority.root))
    assert refusal.value.code == "stamp-signer"


def test_another_issuer_may_use_the_same_serial(authority):
    reply = request_token(authority.url, MESSAGE)
    both = rebuilt(with_impostor(reply, "Another"), (*SIGNER, 1), elements(part(reply, (*SIGNER, 1))))
    assert check_signature(read_token(both), roots_of(authority.root)) == "CN=Example authority"


@pytest.mark.parametrize("form", ["with_pss", "with_key_id", "with_mods"])
def test_a_valid_token_that_the_library_cannot_check_is_unsupported(authority, form):
    authority.spoil = getattr(authority, form, with_mods)
    token = part(authority.stamp(query()), (1,))
    by_openssl = ["openssl", "cms", "-verify", "-inform", "DER", "-purpose", "any", "-CAfile", authority.root]
    subprocess.run(by_openssl, input=token, check=True, capture_output=True)
    with pytest.raises(UndecidedError) as refusal:
        request_token(authority.url, MESSAGE)
    assert refusal.value.code == "stamp-unsupported"


@pytest.mark.parametrize(
    ("accuracy", "added"), [("secs:1", 2), ("microsecs:1", 2), ("secs:60, millisecs:500", 62)]
)
def test_the_latest_time_allows_for_the_dropped_fraction_and_the_accuracy(tmp_path, accuracy, added):
    with serving(tmp_path, accuracy=accuracy) as authority:
        authority.now = NOW
        assert latest_time(request_token(authority.url, MESSAGE)) == NOW + added


@pytest.mark.parametrize(
    "url",
    [
        *("", "tsa.example", "ftp://tsa.example", "file:///tsa", "http://", "http://:80/", "http://[::1"),
        *("http://tsa.example:port", "http://tsa.example:0", "http://tsa..example", "http://tsa.example/a b"),
        *("http://tsa.example/\n", "http://tsä.example", "http://tsa.example/" + "a" * 2048),
    ],
)
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match="is not the address of a time-stamp authority"):
        check_url(url)


def test_a_password_is_refused_and_not_shown():
    with pytest.raises(InputError, match="no user or password") as refusal:
        check_url("https://me:hunter2@tsa.example/")
    assert "hunter2" not in str(refusal.value)


def test_an_authority_that_is_not_there(authority):
    with pytest.raises(UndecidedError, match="cannot be reached"):
        request_token(closed_url(), MESSAGE)


def test_an_authority_that_says_nothing(authority, monkeypatch):
    monkeypatch.setattr(timestamps, "WAIT_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(UndecidedError, match="not answer"):
        request_token(f"http://127.0.0.1:{mute.getsockname()[1]}/", MESSAGE)


@pytest.mark.parametrize("status", [302, 307, 404, 500])
def test_errors_and_redirects_are_not_followed(authority, status):
    authority.status = status
    with pytest.raises(UndecidedError, match=f"HTTP status {status}"):
        request_token(authority.url, MESSAGE)
    assert authority.asked == 1


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda reply: b"", "stamp-form"),
        (lambda reply: b"<html>Sign in</html>", "stamp-form"),
        (lambda reply: reply[:-1], "stamp-form"),
        (lambda reply: reply + b"\0", "stamp-form"),
        (lambda reply: reply + bytes(1 << 16), "stamp-size"),
        (lambda reply: reply[:-1] + bytes([reply[-1] ^ 1]), "stamp-signature"),
        (lambda reply: reply.replace(b"20231114", b"20221114"), "stamp-signature"),
    ],
)
def test_a_spoilt_answer_is_not_kept(authority, spoil, code):
    authority.spoil = spoil
    with pytest.raises(UndecidedError) as refusal:
        request_token(authority.url, MESSAGE)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("other", "code"),
    [
        (query(), "stamp-nonce"),
        (query(b"x"), "stamp-message"),
        (query(algorithm=HashAlgorithm.SHA512), "stamp-refused"),
    ],
    ids=["replayed", "another message", "refused"],
)
def test_an_answer_to_another_request_is_not_kept(authority, other, code):
    authority.now = None
    reply = authority.stamp(other)
    authority.spoil = lambda _: reply
    with pytest.raises(UndecidedError) as refusal:
        request_token(authority.url, MESSAGE)
    assert refusal.value.code == code


def test_a_certificate_is_judged_at_the_time_of_the_token(authority):
    authority.now = 900_000_000  # 1998, before the certificate
    with pytest.raises(UndecidedError, match="not yet valid"):
        request_token(authority.url, MESSAGE)


@pytest.mark.filterwarnings("ignore:Parsed a")
def test_no_changed_bit_changes_what_a_token_proves(authority):
    right = request_token(authority.url, MESSAGE)
    roots = roots_of(authority.root)
    chance = random.Random(1)
    for place in range(len(right)):
        changed = bytearray(right)
        changed[place] ^= 1 << chance.randrange(8)
        try:
            token = read_token(bytes(changed))
            check_signature(token, roots if place % 2 else ())
        except (MalformedError, UndecidedError):
            continue
        assert (token.time, token.accuracy, token.stamps(MESSAGE)) == (NOW, 10**6, True)


def test_a_root_is_read_from_pem_or_der_and_nothing_else_is(authority):
    (root,) = roots_of(authority.root)
    assert read_roots(root.public_bytes(Encoding.DER)) == (root,)
    for name, cause in [("signer.pem", "no root"), ("signer.key", "no cert"), ("tsa.cnf", "no cert")]:
        with pytest.raises(InputError, match=cause):
            roots_of(authority.folder / name)


@pytest.mark.skipif(not REAL.is_dir(), reason="needs the real tokens of ../shared/vectors/timestamps")
@pytest.mark.parametrize(
    ("name", "algorithm", "signer", "latest"),
    [
        ("digicert", "sha512", "DigiCert Timestamp 2024", 1742815068),
        ("identrust", "sha512", "TrustID Timestamp Authority", 1741683129),
        ("sigstore-production", "sha256", "sigstore-tsa", 1766077481),
        ("sigstore-staging", "sha256", "sigstore-tsa", 1746791937),
    ],
)
def test_real_tokens_verify(authority, name, algorithm, signer, latest):
    folder = REAL / name
    der = (folder / "token.tsr").read_bytes()
    token = read_token(der)
    roots = roots_of(folder / "roots.pem")
    if token.certificates:
        assert signer in check_signature(token)
    else:
        with pytest.raises(MalformedError, match="does not hold its signer's certificate"):
            check_signature(token, roots)
        roots += tuple(x509.load_pem_x509_certificates((folder / "signer.pem").read_bytes()))
    assert signer in check_signature(token, roots)
    assert token.imprint == hashlib.new(algorithm, (folder / "message").read_bytes()).digest()
    assert latest_time(der) == latest
    with pytest.raises(MalformedError):
        check_signature(token, roots_of(authority.root))
