"""RFC 3161 time-stamp tokens: what one says, and whose signature it bears. `rfc3161-client` does the work."""

import hashlib
import re
from collections.abc import Sequence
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

from cara_audit.errors import InputError, MalformedError, UndecidedError

MAX_TOKEN_BYTES = 1 << 16
_SHA256 = "2.16.840.1.101.3.4.2.1"
_CERTIFICATES = 0xA0  # the tag of a SignedData's set of certificates
_SEQUENCE = 0x30
_LONG_FORM = 0x80
# How the object identifiers of the library's signatures start: RSA, where 10 is PSS, and ECDSA.
_CHECKABLE = re.compile(rb"\x2a\x86\x48\x86\xf7\x0d\x01\x01[^\x0a]|\x2a\x86\x48\xce\x3d")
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
    scheme: bytes  # the signature's algorithm, as the content of its object identifier

    @property
    def latest(self) -> int:
        """The latest second at which it can have been made. The 1 stands for the dropped fraction."""
        return self.time + 1 - (-self.accuracy // 10**6)

    def stamps(self, message: bytes) -> bool:
        return self.algorithm == _SHA256 and self.imprint == hashlib.sha256(message).digest()

    def signer(self, given: Sequence[x509.Certificate] = ()) -> x509.Certificate | None:
        """The certificate that the signature names, from the token or else from `given`."""
        (named,) = self.response.signed_data.signer_infos
        alike = {
            certificate
            for certificate in (*self.certificates, *given)
            if certificate.serial_number == named.serial_number
            and _letters(certificate.issuer) == _letters(named.issuer)
        }
        if len(alike) > 1:  # OpenSSL would verify one of them, and does not say which
            raise MalformedError("two certificates claim to be the time stamp's signer", code="stamp-signer")
        return next((certificate for certificate in alike if certificate.issuer == named.issuer), None)


def _letters(name: x509.Name) -> list[bytes]:
    """Equal for any names that OpenSSL takes for one: it ignores case, spacing and the type of a string."""
    return sorted(re.findall(rb"[a-z0-9]", name.rfc4514_string().encode().lower()))


def _unsupported(feature: str) -> UndecidedError:
    return UndecidedError(
        f"the time stamp is unsupported: it may be valid, but rfc3161-client cannot check its {feature}",
        code="stamp-unsupported",
        feature=feature,
    )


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
        if header + length > len(rest):
            raise ValueError("an element is cut short")
        found.append(rest[: header + length])
        rest = rest[header + length :]
    return found


def _signed_data(der: bytes) -> list[bytes]:
    """The parts of a response's token. ValueError or IndexError if it has not even a token's outline."""
    (response,) = elements(b"\x30\x00" + der)  # nothing may follow it
    _, token = elements(response)
    _, content = elements(token)
    return elements(elements(content)[0])


def _in_der_order(der: bytes, signed_data: list[bytes]) -> bytes:
    """DigiCert and FreeTSA leave their set of certificates unsorted, and the library refuses that.

    The set is not signed, so sorting it changes nothing that the authority vouches for.
    """
    for part in signed_data:
        if part[0] == _CERTIFICATES:
            return der.replace(_content(part), b"".join(sorted(elements(part))), 1)
    return der


def _read(response: TimeStampResponse, scheme: bytes) -> Token:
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
        scheme=scheme,
    )
    token.signer()  # names are parsed when first used, so a damaged one shows here
    return token


def read_token(der: bytes) -> Token:
    """A granted `TimeStampResp`. MalformedError if it is none, UndecidedError if the library cannot tell."""
    if len(der) > MAX_TOKEN_BYTES:
        raise MalformedError(f"the time stamp is longer than {MAX_TOKEN_BYTES:,} bytes", code="stamp-size")
    try:
        (status,), *reasons = map(_content, elements(elements(der)[0]))
        if status not in (PKIStatus.GRANTED, PKIStatus.GRANTED_WITH_MODS):
            reason = b" ".join(re.findall(rb"[ -~]{4,}", b"".join(reasons)))[:200].decode()
            message = f"the time stamp was not granted (status {status}, {reason!r})"
            raise MalformedError(message, code="stamp-refused", status=status)
        signed_data = _signed_data(der)
        (signer,) = elements(signed_data[-1])
        *_, algorithm = (part for part in elements(signer) if part[0] == _SEQUENCE)
        scheme = _content(elements(algorithm)[0])
        der = _in_der_order(der, signed_data)
    except (ValueError, IndexError):
        message = "the time stamp is not an RFC 3161 response in DER, with one signature"
        raise MalformedError(message, code="stamp-form") from None
    try:
        return _read(decode_timestamp_response(der), scheme)
    except _UNREADABLE:
        raise _unsupported("encoding") from None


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
    if token.response.status != PKIStatus.GRANTED:
        raise _unsupported("status, grantedWithMods")
    signer = token.signer(roots)
    if signer is None:
        raise MalformedError("the time stamp does not hold its signer's certificate", code="stamp-signer")
    try:
        # The library trusts whatever it is handed, so with roots it gets none of the token's certificates.
        builder = VerifierBuilder(
            roots=list(roots) or _stand_ins(signer),
            tsa_certificate=None if token.certificates else signer,
        )
        builder.build().verify(token.response, token.imprint)
        return signer.subject.rfc4514_string()
    except UnsupportedAlgorithm:
        raise _unsupported("kind of key") from None
    except (VerificationError, *_UNREADABLE) as error:
        raise _cause(token, str(error)) from None
    except BaseException as error:
        # On some damaged names the libraries' Rust code panics, with a class that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise MalformedError("the time stamp's certificate is damaged", code="stamp-certificate") from None


def _cause(token: Token, error: str) -> MalformedError | UndecidedError:
    """The library passes on OpenSSL's whole stack of errors, of which a user needs a few words."""
    if chain := re.search(r'Verify error: *([^"]*)', error):
        fault = f"is not accepted: {chain[1]}"
    elif "EKU" in error:
        fault = "is not one for time stamping"
    elif _CHECKABLE.match(token.scheme):
        return MalformedError("the time stamp's signature does not hold", code="stamp-signature")
    else:
        return _unsupported("kind of signature")
    return MalformedError(f"the time stamp's certificate {fault}", code="stamp-certificate")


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
