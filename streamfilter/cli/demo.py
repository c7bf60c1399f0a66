"""`streamfilter demo`."""

from typing import Annotated

import typer


def command(
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where to serve the live page: 127.0.0.1:9750, or a free port, if unset.",
        ),
    ] = None,
) -> None:
    """Run a simulated feed, the daemon and an MQTT broker on this machine, until Ctrl-C."""
    from streamfilter.demo.run import run_demo

    run_demo(http)
