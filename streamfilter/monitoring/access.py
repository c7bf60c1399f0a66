"""Who may use the HTTP server: its address, its token, and which web pages may talk to it."""

import hashlib
import hmac
import ipaddress
import re
from urllib.parse import urlsplit

from websockets import Headers

from connectors import SetupError
from connectors.settings import read_secret
from streamfilter.config.schema import HttpConfig
from streamfilter.errors import ConfigError

DEFAULT_LISTEN = "127.0.0.1:9750"
_LISTEN = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]:|([\w-]{1,63}(?:\.[\w-]{1,63})*)?:)?([0-9]{1,5})", re.ASCII)
_ORIGIN = re.compile(r"https?://[\w.:\[\]-]+", re.ASCII)
_TOKEN = re.compile(r"[!-~]+")


class Access:
    def __init__(self, settings: HttpConfig) -> None:
        """Raises ConfigError."""
        found = _LISTEN.fullmatch(settings.listen or DEFAULT_LISTEN)
        if not found or int(found[3]) > 65535:
            raise ConfigError(f"http.listen: write it as HOST:PORT, such as {DEFAULT_LISTEN}")
        self.host: str = found[1] or found[2] or "127.0.0.1"
        self.port = int(found[3])
        self.port_was_chosen = settings.listen is not None
        try:
            self.token = read_secret("http.token", settings.token, settings.token_file)
        except SetupError as error:
            raise ConfigError(str(error)) from None
        if self.token and not _TOKEN.fullmatch(self.token):
            raise ConfigError("http.token: use only ASCII letters, digits and signs, with no spaces")
        if not all(map(_ORIGIN.fullmatch, settings.origins)):
            raise ConfigError("http.origins: write each like https://dash.example.com")
        self._origins = {origin.lower() for origin in settings.origins}
        # Browsers share cookies between ports, so this one has its own name and is not the token itself.
        digest = hashlib.sha256(f"streamfilter cookie {self.token}".encode()).hexdigest()
        self.cookie = f"streamfilter_{digest[:8]}={digest[8:]}"

    @property
    def is_exposed(self) -> bool:
        return not self.token and not _is_loopback(self.host)

    def is_token(self, given: str) -> bool:
        return self.token is not None and _same(given, self.token)

    def is_authorised(self, headers: Headers) -> bool:
        if self.token is None:
            return True
        offers = [value.partition(" ") for value in headers.get_all("Authorization")]
        cookies = ";".join(headers.get_all("Cookie")).split(";")
        has_token = any(kind.lower() == "bearer" and self.is_token(token) for kind, _, token in offers)
        return has_token or any(_same(cookie.strip(), self.cookie) for cookie in cookies)

    def is_own_origin(self, headers: Headers) -> bool:
        """A browser names the page that opens a websocket. Other clients name none."""
        hosts = [host.lower() for host in headers.get_all("Host")]
        origins = [origin.lower() for origin in headers.get_all("Origin")]
        return all(origin in self._origins or origin.partition("://")[2] in hosts for origin in origins)

    def is_own_host(self, headers: Headers) -> bool:
        """A foreign page can point its own name at 127.0.0.1, and then passes for the same origin."""
        if self.token or not _is_loopback(self.host):
            return True
        allowed = {origin.partition("://")[2] for origin in self._origins}
        hosts = headers.get_all("Host")
        return all(host.lower() in allowed or _is_loopback(_host_name(host)) for host in hosts)


def _same(given: str, wanted: str) -> bool:
    return given.isascii() and hmac.compare_digest(given, wanted)


def _host_name(address: str) -> str:
    try:
        return urlsplit(f"//{address}").hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
