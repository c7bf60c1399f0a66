"""`streamfilter check`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfilter.cli.app import BAD_INPUT, FAILURE
from streamfilter.errors import CheckpointError


def command(
    config: Annotated[Path, typer.Argument(help="The daemon's TOML file.")],
    connect: Annotated[
        bool, typer.Option("--connect", help="Also connect, and show each source's first ticks.")
    ] = False,
    timeout: Annotated[float, typer.Option(min=0, help="Seconds to wait for them.")] = 10.0,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 2 if the saved state does not fit the config.")
    ] = False,
) -> None:
    """Check a config, the files that it names, and its saved state. This is safe beside a running daemon."""
    import asyncio

    from streamfilter.config.loading import load_config
    from streamfilter.daemon.plan import DaemonPlan
    from streamfilter.daemon.preview import preview
    from streamfilter.monitoring.logs import start_logging

    settings = load_config(config)
    start_logging(settings.log)
    plan = DaemonPlan(settings)
    typer.echo(f"{config} is valid")
    for feed in plan.feeds:
        typer.echo(f"source: {feed.name}")
    for name in plan.sinks:
        typer.echo(f"sink: {name}")
    try:
        typer.echo(f"state: {plan.check_saved_state()}")
    except CheckpointError as error:
        typer.echo(f"state: does not fit, so `run` would refuse to start: {error}")
        if strict:
            raise typer.Exit(BAD_INPUT) from None
    if connect and (silent := asyncio.run(preview(settings, timeout, typer.echo))):
        typer.echo(
            f"streamfilter: no tick or no connection within {timeout:g} s: {', '.join(silent)}", err=True
        )
        raise typer.Exit(FAILURE)
