"""A group of commands that are found by file name."""

import importlib
import os
from types import ModuleType
from typing import Any

import click


class PackageGroup(click.Group):
    """Each module of `package` whose name is all letters defines one `command`.

    Only the command that runs is imported, so that each pays for its own libraries alone.
    """

    def __init__(self, *arguments: Any, package: ModuleType, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.package = package

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (os.path.splitext(name)[0] for name in os.listdir(self.package.__path__[0]))
        return sorted(name for name in names if name.isalpha())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{self.package.__name__}.{cmd_name}").command
