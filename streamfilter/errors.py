"""Every error that streamfilter raises on purpose."""


class StreamfilterError(ValueError):
    """Input that streamfilter cannot use. The message names the cause."""


class ParameterError(StreamfilterError):
    """A model parameter or a setting is outside its range."""


class TickError(StreamfilterError):
    """A value in a tick is unusable. The filter is left as it was."""


class TooManyVenuesError(TickError):
    """A tick comes from one venue more than a filter takes."""


class CheckpointError(StreamfilterError):
    """Saved state is damaged, or does not fit the program or the settings that open it."""


class NewerFormatError(CheckpointError):
    """Saved state is sound, but a later release wrote it."""


class FileFormatError(StreamfilterError):
    """A tick file or a model file is unreadable or ambiguous."""


class ConfigError(StreamfilterError):
    """The daemon's configuration has an unknown key or a bad value."""
