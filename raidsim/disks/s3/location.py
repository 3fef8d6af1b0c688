"""The URL of a disk: s3://bucket/prefix?endpoint=URL&profile=NAME&region=NAME. It never holds keys."""

import re
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from ...errors import InvalidInput

_OPTIONS = ("endpoint", "profile", "region", "timeout", "credentials")
_SECRET_OPTION = re.compile("key|secret|token|pass|signature|x-amz")
_LONGEST_PREFIX = 900  # A key has at most 1,024 bytes, and our own names take the rest.


@dataclass(frozen=True)
class Location:
    """The parts of a disk's URL.

    `prefix` is empty or ends in a slash. `timeout` is the seconds of silence that make a server absent.
    """

    bucket: str
    prefix: str
    endpoint: str | None = None
    profile: str | None = None
    region: str | None = None
    timeout: float = 5.0
    instance_role: bool = False

    @classmethod
    def parse(cls, url: str) -> "Location":
        """Take a URL apart. One that is refused may hold a key, so no error repeats it."""
        path, _, query = url.partition("://")[2].partition("?")
        bucket, _, prefix = path.partition("/")
        if "@" in bucket or (":" in bucket and "@" in prefix):
            raise _holds_keys()
        options = _options(query)
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{1,254}", bucket, re.ASCII):
            raise InvalidInput(
                "an S3 disk is s3://bucket/prefix; name its server as in ?endpoint=http://host:9000"
            )
        if not re.fullmatch(r"[\w-]+", options.get("region", "none"), re.ASCII):
            raise InvalidInput("the region of an S3 disk is a name such as eu-west-1")
        if options.get("credentials", "instance") != "instance" or {"credentials", "profile"} <= set(options):
            raise InvalidInput("an S3 disk takes either profile=NAME or credentials=instance, and never keys")
        return cls(
            bucket,
            _prefix(prefix),
            check_endpoint(options["endpoint"]) if "endpoint" in options else None,
            options.get("profile"),
            options.get("region"),
            _seconds(options["timeout"]) if "timeout" in options else cls.timeout,
            "credentials" in options,
        )

    @property
    def position(self) -> str:
        """Like a path: equal for one place, and longer for a place inside it. A profile may name a server."""
        server = urlsplit(self.endpoint).netloc.lower() if self.endpoint else f"[{self.profile or 'default'}]"
        return f"s3://{server}/{self.bucket}/{self.prefix}".rstrip("/")


def check_endpoint(endpoint: str) -> str:
    """A server's URL with its scheme in lower case and no slash at the end; or InvalidInput."""
    if "@" in endpoint:
        raise _holds_keys()
    found = re.fullmatch(
        r"(https?)(://(?:[\w.-]+|\[[\da-f:.]+\])(?::(\d+))?(?:/[\w./~-]*)?)", endpoint, re.I | re.A
    )
    if not found or not 0 < int((found[3] or "1")[:6]) < 1 << 16:
        raise InvalidInput("an S3 endpoint is a URL such as https://host or http://host:9000")
    return found[1].lower() + found[2].rstrip("/")


def _options(query: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in query.split("&") if part]
    options = {name.lower(): unquote(value) for name, _, value in pairs}
    if any(map(_SECRET_OPTION.search, options)):
        raise _holds_keys()
    if len(options) < len(pairs) or not all(name in _OPTIONS and options[name] for name in options):
        raise InvalidInput(f"the options of an S3 disk are {', '.join(_OPTIONS)}: each once, as name=value")
    return options


def _prefix(text: str) -> str:
    parts = [part for part in text.split("/") if part]
    if not text.isprintable() or {".", ".."} & set(parts) or len(text.encode()) > _LONGEST_PREFIX:
        raise InvalidInput(
            f"the prefix of an S3 disk is up to {_LONGEST_PREFIX} bytes of printable text, without . or .."
        )
    return "".join(f"{part}/" for part in parts)


def _seconds(text: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*)s?", text, re.I | re.A)
    if not found or not 0.1 <= float(found[1]) <= 3600:
        raise InvalidInput("the timeout of an S3 disk is in seconds, from 0.1s to 3600s")
    return float(found[1])


def _holds_keys() -> InvalidInput:
    return InvalidInput(
        "a disk's URL is saved and shown, so it must not hold keys; "
        "put them in ~/.aws/credentials, and name them as in s3://bucket/prefix?profile=NAME"
    )
