"""What a failed request means. obstore gives only text, which can quote a key's id and is never passed on."""

import errno
import re
from dataclasses import dataclass

from ...errors import NoSpace, Unreachable
from ...support.posix import ShortRead
from .access import Access

_WRONG_KEYS = {
    "InvalidAccessKeyId": "the access key is unknown",
    "SignatureDoesNotMatch": "the secret key is wrong",
    "ExpiredToken": "the session token has expired",
    "InvalidToken": "the session token is wrong",
    "InvalidTokenId": "the session token is wrong",
}
_WRONG_REGION = ("AuthorizationHeaderMalformed", "PermanentRedirect", "InvalidRegion")
_BUSY = ("SlowDown", "ServiceUnavailable", "XMinioServerNotInitialized", "TooManyRequests")
_NO_SUCH_OBJECT = ("NoSuchKey", "NoSuchObject", "NotFound")


class Denied(Unreachable):
    """The keys may not do this."""


class Unexplained(Unreachable):
    """A refusal without S3's error code: the answer to a HEAD, which has no body, or that of a proxy."""


class RangeIgnored(Unreachable):
    """The server answered a request for part of an object as if it were for the whole."""


@dataclass(frozen=True)
class Failure:
    """A request that failed.

    `status` is 0 without an HTTP answer, and `code` is S3's name for the error, which HEAD never has.
    """

    status: int
    code: str
    text: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """Read the status and the code out of obstore's message."""
        text = str(error)
        status = re.search(r"status code: (\d{3})", text)
        code = re.search(r"<Code>([\w.]{1,64})</Code>", text)
        if "redirect without LOCATION" in text:
            return cls(301, "PermanentRedirect", "")
        if "non-partial response" in text:
            return cls(200, "", "")
        return cls(int(status[1]) if status else 0, code[1] if code else "", text)

    @property
    def is_answer(self) -> bool:
        """Whether this shows the server to be at work."""
        return 0 < self.status < 500 or self.status == 507

    @property
    def is_throttling(self) -> bool:
        """Whether the server asks to be tried later. MinIO says SlowDownRead of an object that has rotted."""
        return self.code in _BUSY or (self.status in (429, 503) and self.code != "SlowDownRead")

    @property
    def may_be_request_timeout(self) -> bool:
        """Whether the server tired of waiting for the request. S3 says so with a 400, which obstore takes as final."""
        return self.code == "RequestTimeout" or (self.status, self.code) == (400, "")

    @property
    def may_be_object_damage(self) -> bool:
        """Whether one rotten object could cause this: an internal error, or a body that breaks off."""
        if self.status:
            return self.status == 500 or self.code == "SlowDownRead"
        return "body" in self.text.partition("\n")[0] and "TimedOut" not in self.text

    def error(self, access: Access) -> Exception:
        """The exception to raise. Only S3's own word proves that an object is missing: a proxy says 404 too."""
        bucket, origin = f"bucket {access.bucket!r}", access.credentials.origin
        if self.code == "NoSuchBucket":
            return Unreachable(f"there is no {bucket} on the server; create it first")
        if self.status == 404 and self.code in _NO_SUCH_OBJECT:
            return FileNotFoundError(errno.ENOENT, "no such object")
        if self.status == 404:
            return Unexplained(
                "the server answers 404, but not as S3 does; check the endpoint, and any proxy"
            )
        if self.status == 200:
            return RangeIgnored("the server does not serve ranges of an object")
        if self.status == 416:
            return ShortRead()
        if self.status == 507 or "Quota" in self.code:
            return NoSpace(f"{bucket} is out of space or quota; free some, or raise the quota")
        if self.code in _WRONG_KEYS:
            return Unreachable(f"the server refuses the credentials from {origin}: {_WRONG_KEYS[self.code]}")
        if self.code in _WRONG_REGION:
            return Unreachable(
                f"{bucket} is not in region {access.region}; add region=NAME to the disk's URL"
            )
        if self.code == "RequestTimeTooSkewed":
            return Unreachable("the server's clock and this machine's are too far apart")
        if self.status in (401, 403):
            return Denied(f"access to {bucket} is denied to the credentials from {origin}")
        if (self.status, self.code) == (400, ""):
            return Unexplained(self.reason)
        return Unreachable(self.reason)

    @property
    def reason(self) -> str:
        """What went wrong, in words that quote nothing of obstore's message but the status and the code."""
        if self.status == 429 or self.code in _BUSY:
            return f"the server is too busy ({self.code or self.status})"
        if self.status:
            return f"the server answers with error {self.status} {self.code}".rstrip()
        causes = {
            "ConnectionRefused": "the server refuses connections",
            "dns error": "the server's name is unknown",
            "InvalidCertificate": "the server's TLS certificate is not trusted; name its CA in AWS_CA_BUNDLE",
            "InvalidMessage": "the server does not speak TLS; is its endpoint http://?",
            "TimedOut": "the server does not answer",
            "invalid list response": "the server does not speak S3",
        }
        return next((cause for sign, cause in causes.items() if sign in self.text), "the connection broke")
