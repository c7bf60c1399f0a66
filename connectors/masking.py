"""Keep secrets out of logs and labels: in URLs, and in text from a server that quotes a rejected key."""

import re
from collections.abc import Iterable
from urllib.parse import urlsplit

_WORD = re.compile(r"[^\W_]{4,}")
_LONGEST = 300


class Mask:
    """Which part of a URL or a login message is the secret is unknown, so all their words are hidden."""

    def __init__(self, private: Iterable[str]) -> None:
        self._words = {word for text in private for word in _WORD.findall(text)}

    def __call__(self, text: str) -> str:
        """One short, printable line without the private words."""
        masked = _WORD.sub(lambda word: "***" if word[0] in self._words else word[0], text[: 4 * _LONGEST])
        return "".join(char if char.isprintable() else " " for char in masked[:_LONGEST])


def display_url(url: str) -> str:
    """The URL less all that may hold a secret: user, password, query and path.

    Providers put API keys in websocket paths. An MQTT path is a topic, and stays.
    """
    scheme, separator, rest = url.partition("://")
    if not separator or not scheme.isalnum():
        return "(not a URL)"
    try:
        parts = urlsplit(url, allow_fragments=False)
        _ = parts.port
    except ValueError:
        # Most often a password with an unescaped "/" or "?", which now stands where the port should.
        return f"{scheme}://(malformed)"
    address = parts.netloc.rpartition("@")[2]
    if scheme.lower() not in ("mqtt", "mqtts"):
        return f"{scheme}://{address.partition('#')[0]}"
    if "@" in rest[len(parts.netloc) :]:
        return f"{scheme}://(hidden)"
    return f"{scheme}://{address}{parts.path}"
