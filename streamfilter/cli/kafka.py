"""`streamfilter kafka`."""

import importlib
import warnings
from pathlib import Path
from typing import Annotated

import typer

from streamfilter.cli.exit_codes import logged_errors
from streamfilter.cli.options import ModelFile
from streamfilter.errors import ConfigError

ConfigFile = Annotated[Path | None, typer.Argument(help="A TOML file. Options override it.")]
Brokers = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="One or more brokers, separated by commas.")
]
MetricsAddress = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where to serve metrics.", show_default="127.0.0.1:9750"),
]


def command(
    config: ConfigFile = None,
    brokers: Brokers = None,
    ticks: Annotated[
        str | None, typer.Option("--input", metavar="TOPIC", help="Ticks, keyed by symbol.")
    ] = None,
    estimates: Annotated[
        str | None, typer.Option("--output", metavar="TOPIC", help="Where to write the estimates.")
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Workers of one group share the partitions and the saved filters.",
            show_default="streamfilter-OUTPUT",
        ),
    ] = None,
    http: MetricsAddress = None,
    model: ModelFile = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep a local copy of the filters here, for quicker restarts."),
    ] = None,
) -> None:
    """Filter a Kafka topic, as one of any number of workers."""
    import_from_extra("quixstreams")
    from streamfilter.cli.signals import run_until_signalled
    from streamfilter.config.kafka import WorkerConfig, to_worker_config
    from streamfilter.config.loading import read_with_overrides
    from streamfilter.kafka.worker import Worker
    from streamfilter.monitoring.logs import start_logging

    overrides = {
        "kafka": {"brokers": brokers, "input": ticks, "output": estimates, "group": group},
        "http": {"listen": http},
        "filter": {"model": model},
        "state": {"directory": state},
    }

    def read_config() -> WorkerConfig:
        return to_worker_config(read_with_overrides(config, overrides), config.parent if config else Path())

    settings = read_config()
    start_logging(settings.log)
    with logged_errors():
        run_until_signalled(Worker(settings, read_config))


def import_from_extra(module: str) -> None:
    try:
        # A schema registry client that we never use warns on import, and overrides any filter.
        with warnings.catch_warnings(record=True):
            importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ConfigError(
            f"this command needs {error.name}, from the `kafka` extra: pip install 'streamfilter[kafka]'"
        ) from None
