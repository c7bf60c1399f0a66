"""Keep our secrets out of text that a server wrote. Servers like to quote the key that they reject."""

import re
from collections.abc import Iterable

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
