"""Finding a location's server and keys, in the environment and the profile files of the AWS tools."""

import os
import re
import threading
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from botocore.utils import check_dns_name

from ...errors import Unreachable
from .credentials import Credentials, Keys
from .location import Location, check_endpoint
from .profiles import ProfileFile, Session

_finding = threading.Lock()


@dataclass(frozen=True)
class Access:
    """All that a client needs. Where `is_virtual_hosted`, the endpoint's host name holds the bucket."""

    bucket: str
    endpoint: str
    is_virtual_hosted: bool
    region: str
    timeout: float
    ca_certificates: bytes | None = field(repr=False)
    credentials: Credentials

    @classmethod
    def find(cls, location: Location) -> "Access":
        """The URL comes first, then a profile that it names, then the environment, then the usual profile.

        The answer is kept until the files or the variables change, so that a sign-in is not repeated for
        every disk and every call.
        """
        config = ProfileFile.read(_variable("AWS_CONFIG_FILE") or "~/.aws/config")
        credentials = ProfileFile.read(_variable("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials")
        variables = frozenset((name, os.environ.get(name)) for name in os.environ if name.startswith("AWS_"))
        with _finding:
            return _find(replace(location, prefix=""), config, credentials, variables)

    @property
    def keys(self) -> Keys:
        """Keys that are valid now."""
        return self.credentials.keys()


@lru_cache(maxsize=512)
def _find(location: Location, config: ProfileFile, credentials: ProfileFile, _variables: object) -> Access:
    name = location.profile or _variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE") or "default"
    session = Session(name, bool(location.profile), config, credentials)
    profile = _settings_for_s3(session, name)

    def setting(key: str, *variables: str) -> str | None:
        if location.profile:
            return profile.get(key) or _variable(*variables)
        return _variable(*variables) or profile.get(key)

    region = location.region or setting("region", "AWS_REGION", "AWS_DEFAULT_REGION") or "us-east-1"
    session.set_config_variable("region", region)  # For the request that assumes a role.
    endpoint = check_endpoint(
        location.endpoint
        or setting("endpoint_url", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
        or f"https://s3.{region}.amazonaws.com"
    )
    virtual = _virtual_endpoint(endpoint, location.bucket, profile.get("addressing_style"))
    return Access(
        bucket=location.bucket,
        endpoint=virtual or endpoint,
        is_virtual_hosted=virtual is not None,
        region=region,
        timeout=location.timeout,
        ca_certificates=_read_certificates(setting("ca_bundle", "AWS_CA_BUNDLE")),
        credentials=Credentials(location, session, credentials),
    )


def _settings_for_s3(session: Session, name: str) -> dict[str, str]:
    """A profile's settings, overridden by those below its `s3 =` and then by its [services] section."""
    profile = session.get_scoped_config()
    layers: list[Any] = [profile, profile.get("s3")]
    if services := profile.get("services"):
        if not isinstance(services, str) or services not in session.full_config["services"]:
            raise Unreachable(f"profile {name!r} names [services {services}], and there is no such section")
        layers.append(session.full_config["services"][services].get("s3"))
    settings = (item for layer in layers if isinstance(layer, dict) for item in layer.items())
    return {key: value for key, value in settings if value and isinstance(value, str)}


def _virtual_endpoint(endpoint: str, bucket: str, style: str | None) -> str | None:
    """The endpoint with the bucket in its host name, or None where the bucket goes into the path."""
    scheme, _, host = endpoint.partition("://")
    is_asked_for = (style or "").lower() == "virtual"
    if host.startswith(f"{bucket}."):
        # obstore's own switch is safe only here. With any other host it would take a prefix for the bucket.
        switch = _variable("AWS_VIRTUAL_HOSTED_STYLE_REQUEST") or ""
        if switch.lower() in ("true", "1", "yes", "y", "on"):
            return endpoint
    is_address = re.match(r"\[|[\d.]+(:|/|$)", host)
    if is_asked_for and check_dns_name(bucket) and not is_address:
        return f"{scheme}://{bucket}.{host}"
    return None


def _read_certificates(path: str | None) -> bytes | None:
    if path is None:
        return None
    try:
        with open(os.path.expanduser(path), "rb") as file:
            certificates = file.read()
    except OSError as error:
        raise Unreachable(f"the CA bundle {path} cannot be read: {error.strerror}") from None
    if b"-----BEGIN CERTIFICATE-----" not in certificates:
        raise Unreachable(f"the CA bundle {path} holds no certificate in PEM form")
    return certificates


def _variable(*names: str) -> str | None:
    return next(filter(None, (os.environ.get(name, "").strip() for name in names)), None)
