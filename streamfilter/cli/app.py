"""Assembles the commands, and turns errors into messages and exit codes."""

import importlib
import pkgutil
import sys

import typer

from streamfilter import cli
from streamfilter.errors import StreamfilterError

FAILURE, BAD_INPUT = 1, 2


def _overview() -> None:
    """Filter a tick feed into a price and a velocity, with uncertainty bands."""


def build() -> typer.Typer:
    """Each module of this package that defines `command` is the command of its name."""
    app = typer.Typer(
        callback=_overview, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for found in pkgutil.iter_modules(cli.__path__):
        module = importlib.import_module(f"{cli.__name__}.{found.name}")
        if hasattr(module, "command"):
            app.command(found.name)(module.command)
    return app


def main() -> None:
    try:
        build()(prog_name="streamfilter")
    except (StreamfilterError, OSError) as error:
        print(f"streamfilter: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, StreamfilterError) else FAILURE)
