"""From a tick to a message, with no I/O: which ticks are taken, a symbol's state, and its saved form."""
