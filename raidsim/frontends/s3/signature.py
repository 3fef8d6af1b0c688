"""AWS Signature Version 4, in the Authorization header, in a presigned URL, and on the chunks of a body."""

import hmac
import re
import time
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import quote

from ...errors import InvalidInput
from . import limits
from .errors import S3Error
from .request import Request, bytes_of, seconds_of

ALGORITHM = "AWS4-HMAC-SHA256"
UNSIGNED = "UNSIGNED-PAYLOAD"
PAYLOAD_HEADER = "x-amz-content-sha256"

_EMPTY_HASH = sha256().hexdigest()
_PARAMETERS = ("Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Signature")
_CREDENTIAL = re.compile(r"(.+)/(\d{8}/[^/]*/s3/aws4_request)", re.ASCII)
_TIMESTAMP = re.compile(r"\d{8}T\d{6}Z", re.ASCII)
_BLANKS = re.compile(r"[ \t]+")


@dataclass(frozen=True)
class Keys:
    """The one pair of keys that a server accepts."""

    access: str
    secret: str = field(repr=False)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w.@+-]+", self.access, re.ASCII):
            raise InvalidInput("the access key may hold only letters, digits and . _ @ + -")
        if len(self.secret) < 8:
            raise InvalidInput("the secret key must have at least 8 characters")


class Chain:
    """The signatures of one request. That of each chunk of the body also covers the signature before it."""

    def __init__(self, key: bytes, timestamp: str, scope: str) -> None:
        self._key, self._context, self._previous = key, f"{timestamp}\n{scope}", ""

    def accepts_request(self, canonical: str, signature: str) -> bool:
        """Whether this is the signature of a canonical request."""
        return self._accepts(ALGORITHM, sha256(bytes_of(canonical)).hexdigest(), signature)

    def check_chunk(self, digest: str, signature: str) -> None:
        """Check the next chunk, given its SHA-256."""
        if not self._accepts(f"{ALGORITHM}-PAYLOAD", f"{self._previous}\n{_EMPTY_HASH}\n{digest}", signature):
            raise S3Error("SignatureDoesNotMatch", "a chunk of the body does not match its signature")

    def check_trailer(self, digest: str, signature: str) -> None:
        """Check the trailing headers, given their SHA-256."""
        if not self._accepts(f"{ALGORITHM}-TRAILER", f"{self._previous}\n{digest}", signature):
            raise S3Error("SignatureDoesNotMatch", "the trailer does not match its signature")

    def _accepts(self, kind: str, subject: str, signature: str) -> bool:
        expected = hmac.digest(self._key, bytes_of(f"{kind}\n{self._context}\n{subject}"), "sha256").hex()
        if is_equal := hmac.compare_digest(expected.encode(), bytes_of(signature)):
            self._previous = expected
        return is_equal


class _Claim(NamedTuple):
    """What a request says about its signature. `malformed` is the code for a fault in these fields."""

    credential: str
    timestamp: str
    signed_headers: list[str]
    signature: str
    payload: str
    malformed: str
    lifetime: int | None = None


def authenticate(request: Request, keys: Keys, now: float) -> Chain:
    """Check a request's signature, for any region.

    A presigned request is then made to look like any other: its x-amz parameters become headers.
    """
    is_presigned = "X-Amz-Algorithm" in request.query
    claim = _claim_in_query(request) if is_presigned else _claim_in_header(request)
    if not (credential := _CREDENTIAL.fullmatch(claim.credential)):
        raise S3Error(claim.malformed, "the credential must be KEY/DATE/REGION/s3/aws4_request")
    access, scope = credential.groups()
    if not hmac.compare_digest(bytes_of(access), keys.access.encode()):
        raise S3Error("InvalidAccessKeyId", "this server does not know that access key")
    _check_time(claim, scope, now)
    _check_coverage(request, claim)
    chain = Chain(_signing_key(keys.secret, scope), claim.timestamp, scope)
    rest = _canonical_rest(request, claim)
    # Some clients sign the path just as they send it, though they encode other characters than S3 does.
    paths = quote(request.path), request.raw_path
    if not any(chain.accepts_request(f"{request.method}\n{path}\n{rest}", claim.signature) for path in paths):
        raise S3Error("SignatureDoesNotMatch", "the signature does not match; check the secret key")
    if is_presigned:
        _move_parameters_to_headers(request)
    return chain


def _claim_in_header(request: Request) -> _Claim:
    headers, malformed = request.headers, "AuthorizationHeaderMalformed"
    if "authorization" not in headers and "AWSAccessKeyId" not in request.query:
        raise S3Error("AccessDenied", "the request is not signed")
    algorithm, _, rest = headers.get("authorization", "").partition(" ")
    if algorithm != ALGORITHM:
        raise S3Error("InvalidRequest", f"that kind of signature is not supported. Please use {ALGORITHM}.")
    parts = (part.strip().partition("=") for part in rest.split(","))
    fields = {name: value for name, _, value in parts}
    if fields.keys() != {"Credential", "SignedHeaders", "Signature"}:
        raise S3Error(malformed, "the Authorization header needs Credential, SignedHeaders and Signature")
    if PAYLOAD_HEADER not in headers:
        raise S3Error("InvalidRequest", f"the header {PAYLOAD_HEADER} is missing")
    return _Claim(
        credential=fields["Credential"],
        timestamp=_timestamp_in(headers.get("x-amz-date") or headers.get("date", "")),
        signed_headers=fields["SignedHeaders"].split(";"),
        signature=fields["Signature"],
        payload=headers[PAYLOAD_HEADER],
        malformed=malformed,
    )


def _timestamp_in(date: str) -> str:
    if _TIMESTAMP.fullmatch(date):
        return date
    if (seconds := seconds_of(date)) is None or not 0 <= seconds < 1 << 37:
        raise S3Error("AccessDenied", "the request needs a valid x-amz-date or Date header")
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(seconds))


def _claim_in_query(request: Request) -> _Claim:
    malformed = "AuthorizationQueryParametersError"
    if "authorization" in request.headers:
        raise S3Error("InvalidArgument", "a request is signed in its query or in a header, not in both")
    fields = {name: request.query.get(f"X-Amz-{name}", "") for name in _PARAMETERS}
    if missing := [name for name in _PARAMETERS if not fields[name]]:
        raise S3Error(malformed, f"the parameter X-Amz-{missing[0]} is missing")
    if fields["Algorithm"] != ALGORITHM:
        raise S3Error(malformed, f"X-Amz-Algorithm must be {ALGORITHM}")
    if not re.fullmatch("[0-9]{1,6}", fields["Expires"]) or int(fields["Expires"]) > limits.PRESIGNED_SECONDS:
        raise S3Error(malformed, f"X-Amz-Expires must be at most {limits.PRESIGNED_SECONDS} seconds")
    signed_headers = fields["SignedHeaders"].split(";")
    payload = request.query.get("X-Amz-Content-Sha256", UNSIGNED)
    if PAYLOAD_HEADER in signed_headers:
        payload = request.headers.get(PAYLOAD_HEADER, payload)
    return _Claim(
        credential=fields["Credential"],
        timestamp=fields["Date"],
        signed_headers=signed_headers,
        signature=fields["Signature"],
        payload=payload,
        malformed=malformed,
        lifetime=int(fields["Expires"]),
    )


def _check_time(claim: _Claim, scope: str, now: float) -> None:
    if not _TIMESTAMP.fullmatch(claim.timestamp) or claim.timestamp[:8] != scope[:8]:
        raise S3Error(claim.malformed, "the date in the credential must be that of the request")
    try:
        age = now - datetime.fromisoformat(claim.timestamp).timestamp()
    except ValueError:
        raise S3Error(claim.malformed, f"there is no such time as {claim.timestamp}") from None
    if claim.lifetime is None:
        if abs(age) > limits.CLOCK_SKEW_SECONDS:
            raise S3Error(
                "RequestTimeTooSkewed", f"the request's time is {abs(age):,.0f} s from the server's"
            )
    elif age > claim.lifetime:
        raise S3Error("AccessDenied", "the request has expired")
    elif age < -limits.CLOCK_SKEW_SECONDS:
        raise S3Error("AccessDenied", "the request is not valid yet")


def _check_coverage(request: Request, claim: _Claim) -> None:
    """An unsigned x-amz header could turn a presigned put into a copy of any other object."""
    for name in ("host", *request.headers):
        must_be_signed = name == "host" or (name.startswith("x-amz-") and name != PAYLOAD_HEADER)
        if must_be_signed and name not in claim.signed_headers:
            raise S3Error("AccessDenied", f"the header {name} is not signed")


def _canonical_rest(request: Request, claim: _Claim) -> str:
    """The lines of the canonical request that follow the method and the path."""
    pairs = sorted(
        (quote(name, safe=""), quote(value, safe=""))
        for name, value in request.query.items()
        if name != "X-Amz-Signature"
    )
    query = "&".join(map("=".join, pairs))
    headers = "".join([f"{name}:{request.headers.get(name, '')}\n" for name in claim.signed_headers])
    return "\n".join((query, _BLANKS.sub(" ", headers), ";".join(claim.signed_headers), claim.payload))


@lru_cache(maxsize=64)
def _signing_key(secret: str, scope: str) -> bytes:
    key = bytes_of(f"AWS4{secret}")
    for part in scope.split("/"):
        key = hmac.digest(key, bytes_of(part), "sha256")
    return key


def _move_parameters_to_headers(request: Request) -> None:
    for name in _PARAMETERS:
        del request.query[f"X-Amz-{name}"]
    for name in [name for name in request.query if name.lower().startswith("x-amz-")]:
        request.headers[name.lower()] = request.query.pop(name)
