"""The one error that connectors raise on purpose. Bad messages never raise: they are dropped and reported."""


class SetupError(ValueError):
    """A connector's settings are unusable. The message names the setting, and never holds a secret."""
