"""The config and credentials files of the AWS tools, handed to botocore.

botocore gives the files their meaning. They are parsed here because its own parser refuses a BOM and UTF-16,
and takes quotes and trailing comments for part of a value.
"""

import configparser
import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import botocore.session
from botocore.configloader import build_profile_map
from botocore.configprovider import ConstantProvider

from ...errors import Unreachable

Sections = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class ProfileFile:
    """A file as it was when it was read. One that does not exist is empty."""

    path: str
    content: bytes

    @classmethod
    def read(cls, path: str) -> "ProfileFile":
        """The file at this path, which may start with ~."""
        path = os.path.expanduser(path)
        try:
            with open(path, "rb") as file:
                return cls(path, file.read())
        except (FileNotFoundError, NotADirectoryError):
            return cls(path, b"")
        except OSError as error:
            raise Unreachable(f"the S3 credentials in {path} cannot be read: {error.strerror}") from None

    def __repr__(self) -> str:
        return f"ProfileFile({self.path!r})"

    @cached_property
    def sections(self) -> Sections:
        """The settings below each [heading]."""
        encoding = "utf-16" if self.content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        parser = configparser.RawConfigParser(strict=False, default_section="")
        try:
            parser.read_string(self.content.decode(encoding, "replace"))
        except configparser.Error:  # Its message quotes the line, which may be a key.
            raise Unreachable(
                f"{self.path} is not made of [profile] headings and name = value lines"
            ) from None
        return {
            " ".join(title.split()): {name: _value(name, text) for name, text in parser[title].items()}
            for title in parser.sections()
        }


def _value(name: str, text: str) -> str | dict[str, Any]:
    """A setting without its quotes and comment. Indented lines, as below `s3 =`, are settings of their own."""
    if name == "credential_process":  # In a command, quotes, # and ; have a meaning.
        return text
    text = re.sub(r"(^|[ \t])[#;].*", "", text)
    if text.startswith("\n"):
        lines = (line.partition("=") for line in text.splitlines() if line.strip())
        return {inner.strip(): _value(inner, value.strip()) for inner, _, value in lines}
    return text.strip().strip("\"'")


class Session(botocore.session.Session):
    """A botocore session for the profile `name`, which counts as empty if the files lack it.

    A profile that `is_named`, rather than being the usual one, outranks the keys in the environment.
    """

    def __init__(self, name: str, is_named: bool, config: ProfileFile, credentials: ProfileFile) -> None:
        self._parsed = build_profile_map(config.sections)
        self._parsed["profiles"].setdefault(name, {})
        for title, settings in credentials.sections.items():
            self._parsed["profiles"].setdefault(title, {}).update(settings)
        super().__init__(profile=name if is_named else None)
        self.get_component("config_store").set_config_provider("profile", ConstantProvider(name))
        self.set_config_variable("defaults_mode", "legacy")  # "auto" would ask the metadata service.

    @property
    def full_config(self) -> dict[str, Any]:
        """What botocore would have parsed from the two files itself."""
        return self._parsed
