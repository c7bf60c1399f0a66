"""Subscribe to many symbols so that a bad one is named and costs the others nothing.

One request is open at a time, since errors seldom say which request they answer. Where an error voids
a request, the rest is sent again: without the symbol that the error names, or else in two halves.
"""

import re
from collections import deque
from collections.abc import Callable, Collection, Sequence

from connectors.websocket.dialect import Event, HangUp, Message, Refused, Send, Subscribed

_WORD = re.compile(r"[\w/-]+")
_PATIENCE = 10.0


class Subscription:
    """The progress of one connection's requests. Each method takes an answer and returns what to do next."""

    def __init__(
        self, symbols: Sequence[str], per_request: int, request: Callable[[list[str]], Message]
    ) -> None:
        self.accepted: set[str] = set()
        self.open: list[str] = []
        self._symbols = frozenset(symbols)
        self._request = request
        self._queue = deque(list(symbols[i : i + per_request]) for i in range(0, len(symbols), per_request))
        self._finished = False
        self._waited = 0.0

    def start(self) -> list[Event]:
        return [] if self.open or self._finished else self._next()

    def accept(self, symbols: Collection[object]) -> list[Event]:
        answered = [symbol for symbol in self.open if symbol in symbols]
        self.accepted.update(answered)
        return self._close(answered)

    def refuse(self, symbols: Collection[object], why: str) -> list[Event]:
        """These symbols failed, and the rest of the request stands."""
        answered = [symbol for symbol in self.open if symbol in symbols]
        return [*(Refused(symbol, why) for symbol in answered), *self._close(answered)]

    def void(self, why: str) -> list[Event]:
        """An error cancelled all that is unanswered. With no request open, it concerns the connection."""
        named = self._named_in(why)
        if named:
            # One that is neither open nor accepted was dealt with on an earlier error.
            culprits = [symbol for symbol in self.open if symbol in named]
            refusals = [Refused(symbol, why) for symbol in (*culprits, *sorted(named & self.accepted))]
            self.accepted -= named
            return [*refusals, *self._ask_again_without(culprits)]
        if not self.open:
            return [HangUp(why)]
        if len(self.open) == 1:
            return self.refuse(self.open, why)
        half = len(self.open) // 2
        self._queue.extendleft([self.open[half:], self.open[:half]])
        return self._next()

    def void_as_repeated(self, why: str) -> list[Event]:
        """An error cancelled the request because the symbol that it names is subscribed already."""
        named = self._named_in(why)
        repeated = [symbol for symbol in self.open if symbol in named] or self.open
        self.accepted.update(repeated)
        return self._ask_again_without(repeated)

    def wait(self, seconds: float) -> list[Event]:
        self._waited += seconds
        if self._finished or self._waited < _PATIENCE:
            return []
        if not self.accepted:
            return [HangUp(f"no answer to the login or subscription in {_PATIENCE:g} s")]
        return self.refuse(self.open, f"no answer to the subscription in {_PATIENCE:g} s")

    def _named_in(self, text: str) -> frozenset[str]:
        return self._symbols.intersection(_WORD.findall(text))

    def _close(self, answered: list[str]) -> list[Event]:
        self.open = [symbol for symbol in self.open if symbol not in answered]
        return self._next() if answered and not self.open else []

    def _ask_again_without(self, answered: list[str]) -> list[Event]:
        if not answered:
            return []
        if rest := [symbol for symbol in self.open if symbol not in answered]:
            self._queue.appendleft(rest)
        return self._next()

    def _next(self) -> list[Event]:
        self._waited = 0.0
        if self._queue:
            self.open = self._queue.popleft()
            return [Send(self._request(self.open))]
        self.open = []
        self._finished = True
        return [Subscribed() if self.accepted else HangUp("every symbol was refused")]
