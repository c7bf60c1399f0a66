"""`streamfilter run`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfilter.cli.exit_codes import logged_errors
from streamfilter.cli.options import HalfLife, ModelFile


def command(
    config: Annotated[Path | None, typer.Argument(help="A TOML file. Options override it.")] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL",
            help="ws://…, mqtt://host:1883/ticks/#, binance:BTCUSDT,ETHUSDT, a file, "
            "or - for standard input. May be repeated.",
        ),
    ] = None,
    sink: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL",
            help="mqtt://host:1883/filtered/{symbol}, or - for JSON lines, the default. May be repeated.",
        ),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Where to serve metrics and the live page: 127.0.0.1:9750 if unset."
        ),
    ] = None,
    model: ModelFile = None,
    level: Annotated[
        float | None,
        typer.Option(
            help="Probability that a band holds its value.", show_default="0.95", rich_help_panel="Filter"
        ),
    ] = None,
    half_life: HalfLife = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the filters here, and resume from them.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append the accepted ticks here, as JSON lines.")
    ] = None,
    history: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Warm the filters on this tick file, folder or pattern, and publish none of it. "
            "May be repeated.",
        ),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(help="Replay files at this multiple of real time, not as fast as possible."),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the live page up after every file has ended.")
    ] = False,
) -> None:
    """Filter live feeds, and publish an estimate for each tick."""
    from streamfilter.cli.signals import run_until_signalled
    from streamfilter.config.loading import at_speed, load_config
    from streamfilter.config.schema import Config
    from streamfilter.daemon.service import Daemon
    from streamfilter.monitoring.logs import start_logging

    overrides = {
        "source": [{"url": url} for url in source or ()],
        "sink": [{"url": url} for url in sink or ()],
        "http": {"listen": http},
        "filter": {"model": model, "level": level, "half_life": half_life},
        "state": {"directory": state, "record": record, "history": history or None},
    }

    def read_config() -> Config:
        settings = load_config(config, overrides)
        return settings if speed is None else at_speed(settings, speed)

    settings = read_config()
    start_logging(settings.log)
    with logged_errors():
        run_until_signalled(Daemon(settings, read_config, stay=stay))
