"""The keys that sign requests: botocore's chain of sources, without the metadata services unless asked for."""

from dataclasses import dataclass, field
from typing import Any

from botocore.credentials import (
    ConfigProvider,
    CredentialResolver,
    RefreshableCredentials,
    SharedCredentialProvider,
    create_credential_resolver,
)
from botocore.exceptions import BotoCoreError, ClientError, PartialCredentialsError

from ...errors import Unreachable
from .location import Location
from .profiles import ProfileFile, Session

# botocore's names for the sources in its chain.
_METADATA_SERVICES = ("container-role", "iam-role")
_MACHINE_ROLE = ("env", "assume-role-with-web-identity", *_METADATA_SERVICES)
_FILES_OF_OLDER_TOOLS = ("ec2-credentials-file", "boto-config")


@dataclass(frozen=True)
class Keys:
    """What signs a request. Its repr shows none of it."""

    id: str = field(repr=False)
    secret: str = field(repr=False)
    token: str | None = field(repr=False)


class Credentials:
    """The source of a location's keys. `origin` names it in messages."""

    def __init__(self, location: Location, session: Session, file: ProfileFile) -> None:
        name = session.get_config_variable("profile")
        self.origin = "this machine's role" if location.instance_role else f"profile {name!r}"
        try:
            self._source = CredentialResolver(_providers(location, session, file)).load_credentials()
        except Exception as error:
            raise self._failure(error) from None
        if self._source is None:
            raise Unreachable(f"no S3 credentials: {_why_none(location, session, file)}")
        if self._source.method == "env":
            self.origin = "the environment"
        self.expire = isinstance(self._source, RefreshableCredentials)

    def keys(self) -> Keys:
        """Keys that are valid now. Those that `expire` are renewed in time."""
        try:
            found = self._source.get_frozen_credentials()
        except Exception as error:
            raise self._failure(error) from None
        id, secret, token = (
            str(text or "").strip() for text in (found.access_key, found.secret_key, found.token)
        )
        if not (id + token).isascii() or not (id + token).isprintable():
            raise Unreachable(f"the S3 credentials in {self.origin} hold characters that no key has")
        return Keys(id, secret, token or None)

    def _failure(self, error: Exception) -> Unreachable:
        """Only botocore's own messages are passed on. Others may quote what a credential process printed."""
        if isinstance(error, PartialCredentialsError):
            origin = "the environment" if error.kwargs["provider"] == "env" else self.origin
            return Unreachable(f"the S3 credentials in {origin} lack {error.kwargs['cred_var'].upper()}")
        if isinstance(error, BotoCoreError | ClientError | OSError | RuntimeError):
            cause = " ".join(str(error).split())
        else:
            cause = f"its source gave an answer that cannot be understood ({type(error).__name__})"
        return Unreachable(f"no S3 credentials from {self.origin}: {cause}")


def _providers(location: Location, session: Session, file: ProfileFile) -> list[Any]:
    chain = create_credential_resolver(session).providers
    if location.instance_role:
        return [provider for provider in chain if provider.METHOD in _MACHINE_ROLE]
    name = session.get_config_variable("profile")
    on_our_parser = {
        SharedCredentialProvider.METHOD: SharedCredentialProvider(file.path, name, lambda _: file.sections),
        ConfigProvider.METHOD: ConfigProvider(file.path, name, lambda _: session.full_config),
    }
    return [
        on_our_parser.get(provider.METHOD, provider)
        for provider in chain
        if provider.METHOD not in _METADATA_SERVICES + _FILES_OF_OLDER_TOOLS
    ]


def _why_none(location: Location, session: Session, file: ProfileFile) -> str:
    if location.instance_role:
        return "this machine has no role, or its metadata service does not answer"
    if "sso_session" in session.get_scoped_config():
        name = session.get_config_variable("profile")
        return f"profile {name!r} uses sso_session, but lacks sso_account_id and sso_role_name"
    if location.profile:
        return f"{file.path} has no keys for profile {location.profile!r}"
    return "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile"
