"""RFC 3161 time-stamp tokens: what one says, and whose signature it bears. `rfc3161-client` does the work."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from rfc3161_client import (
    PKIStatus,
    TimeStampResponse,
    VerificationError,
    VerifierBuilder,
    decode_timestamp_response,
)

from cara_audit.errors import InputError, MalformedError

MAX_TOKEN_BYTES = 1 << 16
_SHA256 = "2.16.840.1.101.3.4.2.1"
_CERTIFICATES = 0xA0  # the tag of a SignedData's set of certificates
_LONG_FORM = 0x80
_UNREADABLE = (
    ValueError,
    TypeError,
    IndexError,
    KeyError,
    OverflowError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


@dataclass(frozen=True)
class Token:
    """What a token claims. Nothing is proved until `check_signature` has passed."""

    time: int  # whole seconds since 1970, rounded down
    accuracy: int  # in microseconds; 0 if none is stated
    algorithm: str  # the imprint's hash, as an object identifier
    imprint: bytes
    nonce: int | None
    certificates: tuple[x509.Certificate, ...]
    response: TimeStampResponse

    def stamps(self, message: bytes) -> bool:
        return self.algorithm == _SHA256 and self.imprint == hashlib.sha256(message).digest()

    def signer(self, given: Sequence[x509.Certificate] = ()) -> x509.Certificate | None:
        """The certificate that the signature names, from the token or else from `given`."""
        (named,) = self.response.signed_data.signer_infos
        for certificate in (*self.certificates, *given):
            if (certificate.issuer, certificate.serial_number) == (named.issuer, named.serial_number):
                return certificate
        return None


def _content(der: bytes) -> bytes:
    """A DER element without its tag and length."""
    length_bytes = der[1] - _LONG_FORM if der[1] > _LONG_FORM else 0
    return der[2 + length_bytes :]


def elements(der: bytes) -> list[bytes]:
    """The elements directly inside a DER element, each with its tag and length."""
    rest = _content(der)
    found = []
    while rest:
        header = len(rest) - len(_content(rest))
        length = int.from_bytes(rest[2:header], "big") if header > 2 else rest[1]
        found.append(rest[: header + length])
        rest = rest[header + length :]
    return found


def _in_der_order(der: bytes) -> bytes:
    """DigiCert and FreeTSA leave their set of certificates unsorted, and the library refuses that.

    The set is not signed, so sorting it changes nothing that the authority vouches for.
    """
    with suppress(IndexError):  # the library says better what is wrong
        token = elements(der)[1]
        signed_data = elements(elements(token)[1])[0]
        for part in elements(signed_data):
            if part[0] == _CERTIFICATES:
                return der.replace(_content(part), b"".join(sorted(elements(part))), 1)
    return der


def _read(response: TimeStampResponse) -> Token:
    if response.status != PKIStatus.GRANTED:
        reason = ascii(" ".join(response.status_string)[:200])
        raise MalformedError(f"the time stamp was not granted (status {response.status}, {reason})")
    if len(response.signed_data.signer_infos) != 1:
        raise MalformedError("the time stamp does not have exactly one signature")
    info = response.tst_info
    accuracy = 0
    if stated := info.accuracy:
        accuracy = 10**6 * (stated.seconds or 0) + 1000 * (stated.millis or 0) + (stated.micros or 0)
    token = Token(
        time=int(info.gen_time.timestamp()),
        accuracy=accuracy,
        algorithm=info.message_imprint.hash_algorithm.dotted_string,
        imprint=info.message_imprint.message,
        nonce=info.nonce,
        certificates=tuple(map(x509.load_der_x509_certificate, sorted(response.signed_data.certificates))),
        response=response,
    )
    token.signer()  # names are parsed when first used, so a damaged one shows here
    return token


def read_token(der: bytes) -> Token:
    """A granted `TimeStampResp`, or MalformedError."""
    if len(der) > MAX_TOKEN_BYTES:
        raise MalformedError(f"the time stamp is longer than {MAX_TOKEN_BYTES:,} bytes")
    try:
        return _read(decode_timestamp_response(_in_der_order(der)))
    except _UNREADABLE:
        raise MalformedError("the time stamp is not an RFC 3161 response in DER") from None


def _stand_ins(signer: x509.Certificate) -> list[x509.Certificate]:
    """A throwaway root, and the signer's key certified by it, under the signer's own dates.

    The library checks no signature without a chain to a root, and few tokens hold their root.
    """
    key = ec.generate_private_key(ec.SECP256R1())
    issued = x509.CertificateBuilder(
        issuer_name=signer.issuer,
        not_valid_before=signer.not_valid_before_utc,
        not_valid_after=signer.not_valid_after_utc,
    )
    root = issued.subject_name(signer.issuer).public_key(key.public_key())
    root = root.serial_number(x509.random_serial_number())
    root = root.add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
    leaf = issued.subject_name(x509.Name.from_rfc4514_string("CN=stand-in")).public_key(signer.public_key())
    leaf = leaf.serial_number(signer.serial_number)
    leaf = leaf.add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.TIME_STAMPING]), critical=True)
    return [certificate.sign(key, hashes.SHA256()) for certificate in (root, leaf)]


def check_signature(token: Token, roots: Sequence[x509.Certificate] = ()) -> str:
    """The signer's name, if the signature holds at the token's own time and leads to one of `roots`.

    With no roots it need only hold under the token's own certificate, which anyone could have made.
    """
    signer = token.signer(roots)
    if signer is None:
        raise MalformedError("the time stamp does not hold its signer's certificate")
    try:
        # The library trusts whatever it is handed, so with roots it gets none of the token's certificates.
        builder = VerifierBuilder(
            roots=list(roots) or _stand_ins(signer),
            tsa_certificate=None if token.certificates else signer,
        )
        builder.build().verify(token.response, token.imprint)
        return signer.subject.rfc4514_string()
    except (VerificationError, *_UNREADABLE) as error:
        raise MalformedError(_cause(str(error))) from None
    except BaseException as error:
        # On some damaged names the libraries' Rust code panics, with a class that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise MalformedError("the time stamp's certificate is damaged") from None


def _cause(error: str) -> str:
    """The library passes on OpenSSL's whole stack of errors, of which a user needs a few words."""
    if chain := re.search(r'Verify error: *([^"]*)', error):
        return f"the time stamp's certificate is not accepted: {chain[1]}"
    if "EKU" in error:
        return "the time stamp's certificate is not one for time stamping"
    return "the time stamp's signature does not hold"


def read_roots(data: bytes) -> tuple[x509.Certificate, ...]:
    """The certificates that an auditor trusts: one or more in PEM, or one in DER."""
    try:
        if b"-----BEGIN" in data:
            certificates = x509.load_pem_x509_certificates(data)
        else:
            certificates = [x509.load_der_x509_certificate(data)]
        roots = [one for one in certificates if one.issuer == one.subject]
    except _UNREADABLE:
        raise InputError("the time-stamp root's file holds no certificate in PEM or DER") from None
    if not roots:
        raise InputError(
            "the time-stamp root's file holds no root: add the self-signed certificate that issued the others"
        )
    return tuple(certificates)
