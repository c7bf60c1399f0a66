"""`streamfilter forward`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfilter.cli.exit_codes import logged_errors
from streamfilter.cli.kafka import Brokers, ConfigFile, MetricsAddress, import_from_extra


def command(
    config: ConfigFile = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="URL", help="Any source that `run` takes. May be repeated.")
    ] = None,
    brokers: Brokers = None,
    topic: Annotated[
        str | None, typer.Option("--topic", metavar="TOPIC", help="Where to write: the workers' --input.")
    ] = None,
    http: MetricsAddress = None,
) -> None:
    """Write the ticks of live feeds or files to a Kafka topic, keyed by symbol."""
    import_from_extra("confluent_kafka")
    from streamfilter.cli.signals import run_until_signalled
    from streamfilter.config.kafka import ForwarderConfig, to_forwarder_config
    from streamfilter.config.loading import read_with_overrides
    from streamfilter.kafka.forwarder import Forwarder
    from streamfilter.monitoring.logs import start_logging

    overrides = {
        "source": [{"url": url} for url in source or ()],
        "kafka": {"brokers": brokers, "topic": topic},
        "http": {"listen": http},
    }

    def read_config() -> ForwarderConfig:
        document = read_with_overrides(config, overrides)
        return to_forwarder_config(document, config.parent if config else Path())

    settings = read_config()
    start_logging(settings.log)
    with logged_errors():
        run_until_signalled(Forwarder(settings, read_config))
