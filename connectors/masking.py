"""Keep secrets out of logs and labels: in URLs, and in text from a server that quotes a rejected key."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote, unquote, urlsplit

_HIDDEN = "***"
_LONGEST_LINE = 300
_CHARACTERS_EXAMINED = 20_000
_SHORTEST_SECRET = 4
_WORD = re.compile(rf"[^\W_]{{{_SHORTEST_SECRET},}}")

_SECRET_NAME = r"key|token|secret|pass|pwd|auth|signature|sig\b|sign\b|cookie|credential|session|jwt"
_IS_SECRET_NAME = re.compile(_SECRET_NAME, re.IGNORECASE).search
# The value in `token=…` or `"apiKey": "…"`.
_NAMED_SECRET = re.compile(
    rf"""(?:{_SECRET_NAME})\w{{0,20}}(?:=|["']\s*:\s*["'])([^\s"'&]+)""", re.IGNORECASE
)
# Too long and too mixed to be a word or a symbol.
_RANDOM_TEXT = re.compile(r"\b(?=[\w-]*[0-9])(?=[\w-]*[a-z])[\w-]{12,}|[A-Za-z0-9]{20,}", re.ASCII)
_IS_LOGIN = re.compile(r"(?:\w+[/.])?(?:auth|authenticate|authori[sz]e|log_?[io]n)", re.IGNORECASE).fullmatch


class Mask:
    """Hides each secret whole, and each of its words too, since a server may quote only a part."""

    def __init__(self, secrets: Iterable[str]) -> None:
        self._spellings: set[str] = set()
        self._words: set[str] = set()
        for secret in secrets:
            self.add(secret)

    def add(self, secret: str) -> None:
        if len(secret) >= _SHORTEST_SECRET:
            self._spellings |= {secret, quote(secret, safe=""), unquote(secret), json.dumps(secret)[1:-1]}
            self._words.update(_WORD.findall(secret))

    def __call__(self, text: str) -> str:
        """One short, printable line without the secrets, nor any value that the text itself calls one."""
        text = text[:_CHARACTERS_EXAMINED]
        for spelling in sorted(self._spellings, key=len, reverse=True):
            text = text.replace(spelling, _HIDDEN)
        text = _NAMED_SECRET.sub(lambda found: found[0].removesuffix(found[1]) + _HIDDEN, text)
        text = _WORD.sub(lambda word: _HIDDEN if word[0] in self._words else word[0], text)
        return "".join(char if char.isprintable() else " " for char in text[:_LONGEST_LINE])


def credentials_in(value: Any, *, is_secret: bool = False) -> Iterator[str]:
    """What seems to be a credential in a URL, a table of headers, or a message to be sent.

    That is a value with a name such as `token`, the arguments of a login, or long random text.
    """
    if isinstance(value, dict):
        verbs = [item for item in value.values() if isinstance(item, str) and _IS_LOGIN(item)]
        for name, item in value.items():
            if item not in verbs:
                yield from credentials_in(item, is_secret=is_secret or bool(verbs or _IS_SECRET_NAME(name)))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from credentials_in(item, is_secret=is_secret)
    elif is_secret and not isinstance(value, bool):
        yield str(value)
    elif isinstance(value, str):
        yield from _credentials_in_text(value)


def _credentials_in_text(text: str) -> Iterable[str]:
    verb, _, arguments = text.partition(" ")
    if _IS_LOGIN(verb):
        return [arguments]
    try:
        return credentials_in(json.loads(text)) if text.startswith(("{", "[")) else _by_their_look(text)
    except (ValueError, RecursionError):
        return _by_their_look(text)


def _by_their_look(text: str) -> list[str]:
    return _NAMED_SECRET.findall(text) + _RANDOM_TEXT.findall(text)


def display_url(url: str, secrets: Iterable[str] = ()) -> str:
    """The URL less all that may hold a secret: user, password, query and path.

    Providers put API keys in websocket paths. An MQTT path is a topic, and stays but for the `secrets` in it.
    """
    scheme, separator, rest = url.partition("://")
    if not separator or not scheme.replace("+", "").isalnum():
        return "(not a URL)"
    try:
        parts = urlsplit(url, allow_fragments=False)
        _ = parts.port
    except ValueError:
        # Most often a password with an unescaped "/" or "?", which now stands where the port should.
        return f"{scheme}://(malformed)"
    address = parts.netloc.rpartition("@")[2]
    if not scheme.lower().startswith("mqtt"):
        return f"{scheme}://{address.partition('#')[0]}"
    if "@" in rest[len(parts.netloc) :]:
        return f"{scheme}://(hidden)"
    topic = parts.path[1:]
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            # A secret that is the whole URL holds the whole topic.
            topic = _HIDDEN if topic and secret.endswith(parts.path) else topic.replace(secret, _HIDDEN)
    return f"{scheme}://{address}{parts.path[:1]}{topic}"
