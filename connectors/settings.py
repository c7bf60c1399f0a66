"""The settings that every connection to a server has. Each transport adds its own, and takes them whole."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from connectors import SetupError
from connectors.tls import Tls

_ONE_LINE = r"^[^\x00-\x1f]*\Z"
Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=_ONE_LINE)]
# It may list a thousand symbols.
Url = Annotated[str, Meta(min_length=1, max_length=65_536, pattern=_ONE_LINE)]
Timeout = Annotated[float, Meta(ge=0, le=1e9)]


class ServerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: Url
    name: Text | None = None
    username: Text | None = None
    password: Text | None = None
    password_file: Path | None = None
    tls: Tls | None = None

    def read_password(self) -> str | None:
        """Call it for each connection, so that a new file takes effect."""
        return read_secret("password", self.password, self.password_file)


def read_secret(key: str, value: str | None, file: Path | None) -> str | None:
    """The value of `key`, given directly or in `key`_file."""
    if file is None:
        return value
    if value is not None:
        raise SetupError(f"give `{key}` or `{key}_file`, not both")
    try:
        secret = file.read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SetupError(f"cannot read `{key}_file` {file}: {why}") from None
    if not secret:
        raise SetupError(f"`{key}_file` {file} is empty")
    return secret
