"""Open one websocket connection: address, credentials and TLS."""

import asyncio
import ipaddress
import logging
import re
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidProxy, InvalidStatus, InvalidURI, WebSocketException
from websockets.headers import build_authorization_basic
from websockets.uri import WebSocketURI, parse_uri

from connectors import SetupError
from connectors.masking import Mask, credentials_in, display_url
from connectors.settings import ServerSettings
from connectors.tls import Tls, explain_failure

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"[\t\x20-\x7e]*")
# Binance's longest ban, in seconds. A server that asks for more is taken to be mistaken.
_LONGEST_RETRY_AFTER = 3 * 86_400.0

# At debug level the library logs every header and frame, keys included.
_library_log = logging.getLogger(f"{__name__}.websockets")
_library_log.setLevel(logging.WARNING)


class UnreachableError(Exception):
    """An attempt to connect failed. The server may have given an HTTP `status`, and seconds to wait."""

    def __init__(self, why: str, status: int = 0, retry_after: float = 0.0) -> None:
        super().__init__(why)
        self.status = status
        self.retry_after = retry_after


class _ConnectWithoutRedirects(connect):
    """A redirect would carry key headers and login messages to a host that nobody configured.

    websockets has no option to refuse one that also works through a proxy. This method is not in its manual,
    so pyproject.toml keeps to one major version, and a test fails if a redirect is ever followed.
    """

    def process_redirect(self, exc: Exception) -> Exception:
        return exc


class Endpoint:
    """Checks its settings when made, so that a mistake shows at start-up and not as endless retries.

    The password and the TLS files are read again for each connection. `mask` learns every credential used.
    """

    def __init__(
        self,
        url: str,
        mask: Mask,
        login: ServerSettings | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        address, login = _parse(url), login or ServerSettings(url=url)
        if login.tls not in (None, Tls()) and not address.secure:
            raise SetupError(f"{display_url(url)} has `tls` settings but is not encrypted: use wss://")
        self._url = url
        self._headers = _checked_headers(headers or {})
        has_login = login.read_password() is not None or login.username is not None
        if has_login and (address.user_info or login.username is None or ":" in login.username):
            raise SetupError("give a `username` with no colon in it, here or in the URL but not in both")
        self._login = login
        self._tls = (login.tls or Tls()) if address.secure else None
        if self._tls:
            self._tls.context()
        self._local = _is_loopback(address.host)
        self._mask = mask
        for secret in (address.password or "", *credentials_in([address.resource_name, self._headers])):
            mask.add(secret)
        if address.user_info:
            mask.add(build_authorization_basic(*address.user_info).removeprefix("Basic "))

    async def open(self, *, max_size: int) -> ClientConnection:
        """Connect, or raise UnreachableError."""
        try:
            return await _ConnectWithoutRedirects(
                self._url,
                additional_headers=self._headers | self._authorization(),
                ssl=await asyncio.to_thread(self._tls.context) if self._tls else None,
                proxy=None if self._local else True,
                compression=None,
                max_size=max_size,
                # The library would cut a server that ignores pings, even while it sends data.
                ping_interval=None,
                close_timeout=1.0,
                logger=_library_log,
            )
        except SetupError as error:
            raise UnreachableError(str(error)) from None
        except InvalidStatus as error:
            wait = max(map(_seconds_until, error.response.headers.get_all("Retry-After")), default=0.0)
            asked = f", and asked for a wait of {wait:.0f} s" if wait else ""
            status = error.response.status_code
            raise UnreachableError(f"the server answered HTTP {status}{asked}", status, wait) from None
        except InvalidProxy as error:
            # The library's own text quotes the proxy's URL, password and all.
            raise UnreachableError(f"the proxy set in the environment is unusable: {error.msg}") from None
        except (OSError, WebSocketException, ImportError) as error:  # ImportError: SOCKS without its package
            raise UnreachableError(f"cannot connect: {explain_failure(error)}") from None

    def _authorization(self) -> dict[str, str]:
        if self._login.username is None:
            return {}
        password = self._login.read_password() or ""
        header = build_authorization_basic(self._login.username, password)
        self._mask.add(password)
        self._mask.add(header.removeprefix("Basic "))
        return {"Authorization": header}


def _parse(url: str) -> WebSocketURI:
    try:
        address = parse_uri(url)
        address.host.encode("idna")
    except InvalidURI as error:
        raise SetupError(f"{display_url(url)} is not a websocket URL: {error.msg}") from None
    except ValueError:
        raise SetupError(
            f"{display_url(url)} has a bad host or port, or a password to be %-escaped"
        ) from None
    if not url.isprintable() or " " in url or ":" in (address.username or ""):
        raise SetupError(f"{display_url(url)} holds a space, a control character or a colon in the user name")
    return address


def _checked_headers(headers: Mapping[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not _HEADER_NAME.fullmatch(name):
            raise SetupError(
                "a name in `headers` has a space, a colon or another character that HTTP forbids"
            )
        if not _HEADER_VALUE.fullmatch(value):
            raise SetupError(f"headers.{name} must be one line of ASCII: look for a newline at its end")
    return dict(headers)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _seconds_until(retry_after: str) -> float:
    """The header holds seconds or an HTTP date."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, _LONGEST_RETRY_AFTER) if seconds > 0 else 0.0
