"""Keep the secrets among librdkafka's properties out of the logs."""

import logging
import re

from connectors.masking import Mask
from streamfilter.config.worker import Properties

_SECRET = re.compile(r"password|passphrase|secret|key\.pem|\.config|extensions")


def secrets_mask(properties: Properties) -> Mask:
    return Mask(str(value) for name, value in properties.items() if _SECRET.search(name))


def screen_engine_logs(properties: Properties) -> None:
    """Take our secrets out of what the engine and librdkafka log, which can quote a broker."""
    mask = secrets_mask(properties)

    def screen(record: logging.LogRecord) -> bool:
        if not record.name.startswith("quixstreams"):
            return True
        text = record.getMessage()
        record.msg, record.args, record.exc_info = mask(text), None, None
        # One table serves the consumer and the producer, and each remarks on the other's properties.
        return "property and will be ignored by this" not in text

    for handler in logging.getLogger().handlers:
        handler.addFilter(screen)
