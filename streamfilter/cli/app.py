"""Assembles the commands, and turns errors into messages and exit codes."""

import importlib
import pkgutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from streamfilter import cli
from streamfilter.cli.signals import hold_hangups
from streamfilter.errors import StreamfilterError

if TYPE_CHECKING:
    import typer

FAILURE, BAD_INPUT = 1, 2
# The other commands need the signals, file locks and pipes of Unix.
_ON_ANY_SYSTEM = ("filter", "score", "fit", "simulate")


def build() -> "typer.Typer":
    """Each module of this package that defines `command` is the command of its name."""
    import typer

    def show_version(asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print(f"streamfilter {version('streamfilter')}")
            raise typer.Exit

    def overview(
        context: typer.Context,
        _: Annotated[
            bool, typer.Option("--version", callback=show_version, help="Show the version and exit.")
        ] = False,
    ) -> None:
        """Filter a tick feed into a price and a velocity, with uncertainty bands."""
        if context.invoked_subcommand not in _ON_ANY_SYSTEM and not hasattr(signal, "SIGHUP"):
            name = context.invoked_subcommand
            raise StreamfilterError(f"`{name}` needs Linux or macOS: on Windows, use WSL or a container")

    app = typer.Typer(
        callback=overview, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for found in pkgutil.iter_modules(cli.__path__):
        module = importlib.import_module(f"{cli.__name__}.{found.name}")
        if hasattr(module, "command"):
            app.command(found.name)(module.command)
    return app


@contextmanager
def _abrupt_interrupts() -> Iterator[None]:
    """Ctrl-C ends the process at once. In an import, an exception would be printed, wrapped or lost."""
    previous = signal.getsignal(signal.SIGINT)
    if previous is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def main() -> None:
    hold_hangups(sys.argv[1:])
    with _abrupt_interrupts():
        app = build()
    try:
        app(prog_name="streamfilter")
    except (StreamfilterError, OSError) as error:
        print(f"streamfilter: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, StreamfilterError) else FAILURE)
