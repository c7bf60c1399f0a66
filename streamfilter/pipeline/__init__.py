"""From a tick to a message, with no I/O: admission, a symbol's state, and its saved form."""
