"""A group of commands that are found by file name."""

import importlib
import os
import sys
from types import ModuleType
from typing import Any

import click

from .exits import Exit


class PackageGroup(click.Group):
    """Each module of `package` whose name is all letters defines one `command`.

    Only the command that runs is imported, so that each pays for its own libraries alone.
    """

    def __init__(self, *arguments: Any, package: ModuleType, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.package = package

    def invoke(self, ctx: click.Context) -> Any:
        """When the reader goes away, as with `| head`, click would exit with 1, which here means damage."""
        try:
            code = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return Exit.PIPE_CLOSED
        return code

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (os.path.splitext(name)[0] for name in os.listdir(self.package.__path__[0]))
        return sorted(name for name in names if name.isalpha())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{self.package.__name__}.{cmd_name}").command
