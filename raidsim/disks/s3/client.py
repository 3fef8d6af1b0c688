"""Making an obstore client that does what an `Access` says, whatever else the environment holds."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from obstore.exceptions import BaseError
from obstore.store import S3Store

from ...errors import Unreachable
from .access import Access

# Of obstore's own variables, these keep their effect. Objects may be unreadable or unencrypted without them.
_HONORED = ("AWS_SERVER_SIDE_ENCRYPTION", "AWS_SSE_", "AWS_REQUEST_PAYER", "AWS_PROXY_")
# These are overridden below, or mean nothing to obstore. They are common, and so are spared the hiding.
_HARMLESS = (
    "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT", "AWS_PROFILE", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CA_BUNDLE", "AWS_EC2_",
)  # fmt: skip


def make_client(access: Access, retries: int, time_limit: timedelta) -> S3Store:
    """A client that tries a request again after a broken connection or a 5xx, `retries` times in quick turn."""
    config: Any = {
        "endpoint": access.endpoint,
        "aws_endpoint_url_s3": access.endpoint,
        "virtual_hosted_style_request": access.is_virtual_hosted,
        "region": access.region,
        "disable_bulk_delete": True,
    }
    options: Any = {
        "allow_http": access.endpoint.startswith("http:"),
        "connect_timeout": timedelta(seconds=access.timeout),
        "timeout": time_limit,
    }
    if access.ca_certificates:
        options["root_certificate"] = access.ca_certificates
    backoff: Any = {"init_backoff": timedelta(seconds=0.05), "max_backoff": timedelta(seconds=1), "base": 3}
    retry: Any = {"max_retries": retries, "retry_timeout": timedelta(minutes=3), "backoff": backoff}
    try:
        with _other_variables_hidden():
            return S3Store(
                access.bucket,
                config=config,
                credential_provider=partial(_current_keys, access),
                client_options=options,
                retry_config=retry,
            )
    except (BaseError, ValueError):  # Its message may quote a key.
        suspects = sorted(name for name in os.environ if name.startswith(_HONORED))
        if access.ca_certificates:
            suspects.append("the CA bundle")
        raise Unreachable(
            f"the S3 client refuses its settings; check {', '.join(suspects) or 'the URL'}"
        ) from None


def _current_keys(access: Access) -> Any:
    """Keys that expire are given as due at once. obstore then asks for each request, and botocore renews them."""
    keys = access.keys
    due = datetime.now(UTC) if access.credentials.expire else None
    return {
        "access_key_id": keys.id,
        "secret_access_key": keys.secret,
        "token": keys.token,
        "expires_at": due,
    }


@contextmanager
def _other_variables_hidden() -> Iterator[None]:
    """obstore takes any AWS_ variable for a setting, and some settings cannot be overridden with "none".

    Only the C library's copy of the environment changes. `os.environ` stays whole for other threads.
    """
    hidden = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("AWS_") and not name.startswith(_HONORED + _HARMLESS)
    }
    try:
        for name in hidden:
            os.unsetenv(name)
        yield
    finally:
        for name, value in hidden.items():
            os.putenv(name, value)
