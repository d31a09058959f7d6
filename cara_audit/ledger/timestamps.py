"""Asking an RFC 3161 authority for a time stamp. Nothing else in a run uses the network."""

import re
import urllib.request
from concurrent.futures import Future
from http.client import HTTPException
from threading import Thread
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from rfc3161_client import HashAlgorithm, TimestampRequestBuilder

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger.tokens import MAX_TOKEN_BYTES, check_signature, read_token
from cara_audit.words import quoted

MAX_URL = 2048
WAIT_SECONDS = 30


def check_url(url: str) -> None:
    """Raise InputError unless this address may be asked, and written into a ledger."""
    if "@" in url:
        raise InputError("the time-stamp authority's address must hold no user or password: ledgers show it")
    wrong = f"{quoted(url)} is not the address of a time-stamp authority"
    if not re.fullmatch(rf"[!-~]{{1,{MAX_URL}}}", url):
        raise InputError(f"{wrong}: it must be 1 to {MAX_URL:,} ASCII characters, with no spaces")
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https"):
            raise InputError(f"{wrong}: it must start with http:// or https://")
        if not parts.hostname or parts.port == 0:
            raise ValueError
        parts.hostname.encode("idna")
    except ValueError:
        raise InputError(f"{wrong}: its host or port is missing or misspelt") from None


def _post(url: str, query: bytes) -> bytes:
    # Built by hand, so that it has no handler for redirects, or for file: and ftp: addresses.
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.HTTPSHandler())
    opener.add_handler(urllib.request.UnknownHandler())
    opener.add_handler(urllib.request.HTTPErrorProcessor())
    opener.add_handler(urllib.request.HTTPDefaultErrorHandler())
    headers = {"Content-Type": "application/timestamp-query", "User-Agent": "cara-audit"}
    with opener.open(urllib.request.Request(url, query, headers), timeout=WAIT_SECONDS) as answer:
        return answer.read(MAX_TOKEN_BYTES + 1)


def _post_in_time(url: str, query: bytes) -> bytes:
    """A socket's own limit is for each read, so a server that trickles would hold the run for ever."""
    answer: Future[bytes] = Future()

    def ask() -> None:
        try:
            answer.set_result(_post(url, query))
        except Exception as error:
            answer.set_exception(error)

    Thread(target=ask, daemon=True).start()
    return answer.result(WAIT_SECONDS)


def _ask(url: str, query: bytes) -> bytes:
    try:
        return _post_in_time(url, query)
    except HTTPError as error:
        error.close()
        problem = f"answered with HTTP status {error.code}"
        if target := error.headers.get("Location"):
            problem += f", a redirect to {quoted(target)}, which is not followed"
    except TimeoutError:
        problem = f"did not answer within {WAIT_SECONDS} seconds"
    except URLError as error:
        problem = f"cannot be reached: {error.reason}"
    except (OSError, HTTPException, ValueError) as error:
        problem = f"gave no whole answer: {quoted(error)}"
    raise UndecidedError(f"the time-stamp authority {url} {problem}")


def request_token(url: str, message: bytes) -> bytes:
    """The authority's `TimeStampResp` for SHA-256 of `message`, as it was issued.

    It is checked as far as it can be without a root. UndecidedError says that there was no such answer.
    """
    check_url(url)
    request = TimestampRequestBuilder(message, HashAlgorithm.SHA256, nonce=True, cert_req=True).build()
    answer = _ask(url, request.as_bytes())
    try:
        token = read_token(answer)
        if not token.stamps(message):
            raise MalformedError("the time stamp is for another message", code="stamp-message")
        if token.nonce != request.nonce:
            raise MalformedError("the time stamp is for another request, by its nonce", code="stamp-nonce")
        check_signature(token)
    except (MalformedError, UndecidedError) as error:
        fault = "answered wrongly" if isinstance(error, MalformedError) else "cannot be used"
        text = f"the time-stamp authority {url} {fault}: {error}"
        raise UndecidedError(text, code=error.code, **error.fields) from None
    return answer


def latest_time(token: bytes) -> int:
    """In seconds since 1970, the latest that the stamp can have been made, by its own account."""
    return read_token(token).latest
