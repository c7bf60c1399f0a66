"""Feeds in and messages out, with no knowledge of filtering.

A bad message never raises: it is dropped and reported. Only bad settings raise, and always `SetupError`.
"""


class SetupError(ValueError):
    """A connector's settings are unusable. The message names the setting, and never holds a secret."""
