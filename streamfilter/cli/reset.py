"""`streamfilter reset`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    symbol: Annotated[str, typer.Argument(help="As the estimates spell it, after any prefix or rename.")],
    state: Annotated[Path, typer.Option(metavar="DIR", help="The daemon's state directory.")],
) -> None:
    """Start one symbol's filter afresh, as after a stock split. The daemon may be running or stopped."""
    from streamfilter.daemon.resets import reset_symbol

    reset_symbol(state, symbol)
    typer.echo(f"{symbol} starts afresh with its next tick")
