"""Subscribe to many symbols so that a bad one is named and costs the others nothing.

One request is open at a time, since errors seldom say which request they answer. Where an error fails a
whole request, the rest is sent again: without the symbol that the error names, or else in two halves.
If the server closes the connection after the error, the next connection carries on from there.
"""

import re
from collections import deque
from collections.abc import Callable, Collection, Sequence

from connectors.websocket.dialect import (
    ANSWER_SECONDS,
    Disconnect,
    Event,
    Notice,
    Outgoing,
    Refused,
    Send,
    Subscribed,
)

_WORD = re.compile(r"[\w/-]+")
# A connection that ends this soon after an error is taken to have been closed for it.
_CLOSED_BY_ERROR_SECONDS = 5.0

_Request = tuple[str, list[str]]
"""A channel, and symbols to ask for on it."""


class Subscription:
    """The progress of a source's requests. Each method takes an answer and returns what to do next.

    `open` holds the unanswered symbols of the latest request, and `channel` is that request's channel.
    """

    def __init__(
        self,
        symbols: Sequence[str],
        channels: Sequence[str],
        per_request: int,
        write_request: Callable[[str, list[str], bool], Outgoing],
    ) -> None:
        """`write_request` takes a channel, symbols, and whether to subscribe or else unsubscribe."""
        self.symbols = list(symbols)
        self.open: list[str] = []
        self.channel = channels[0]
        self._accepted: dict[str, set[str]] = {channel: set() for channel in channels}
        self._refused: dict[str, str] = {}
        self._per_request = per_request
        self._write_request = write_request
        self._queue: deque[_Request] = deque()
        self._started = False
        self._after_error = False
        self._waited = 0.0

    @property
    def accepted(self) -> set[str]:
        return set().union(*self._accepted.values())

    def restart(self) -> list[Event]:
        """Plan the requests of a new connection."""
        unanswered = [(self.channel, self.open), *self._queue] if self.open else []
        if self._after_error and (self.accepted or unanswered):
            requests = [
                *self._batches(lambda channel, symbol: symbol in self._accepted[channel]),
                *unanswered,
            ]
        else:
            # Those refused before go last and alone, so that they cannot fail the others' request again.
            requests = self._batches(lambda _, symbol: symbol not in self._refused)
            requests += [(channel, [symbol]) for symbol in self._refused for channel in self._accepted]
            self._refused.clear()
        self._queue, self.open = deque(requests), []
        self._accepted = {channel: set() for channel in self._accepted}
        self._started = self._after_error = False
        self._waited = 0.0
        return [Refused(symbol, why) for symbol, why in self._refused.items()]

    def start(self) -> list[Event]:
        if self._started:
            return []
        self._started = True
        return self._next()

    def change(self, symbols: Sequence[str]) -> list[Event]:
        """Leave the symbols that are not among these, and ask for each of these that is not yet accepted."""
        wanted = set(symbols)
        pending = {(self.channel, symbol) for symbol in self.open}
        unwanted = self._batches(
            lambda channel, symbol: (
                symbol not in wanted and (symbol in self._accepted[channel] or (channel, symbol) in pending)
            )
        )
        self.symbols = list(symbols)
        self._refused.clear()
        self._after_error = False
        for accepted in self._accepted.values():
            accepted &= wanted
        self._queue = deque(
            self._batches(
                lambda channel, symbol: (
                    symbol not in self._accepted[channel] and (channel, symbol) not in pending
                )
            )
        )
        events: list[Event] = [Send(self._write_request(*request, False)) for request in unwanted]
        return events + self._next() if self._started and not self.open else events

    def accept(self, symbols: Collection[object]) -> list[Event]:
        answered = [symbol for symbol in self.open if symbol in symbols]
        self._accepted[self.channel].update(set(answered).intersection(self.symbols))
        self._after_error = False
        return self._close(answered)

    def refuse(self, symbols: Collection[object], why: str) -> list[Event]:
        """These symbols failed, and the rest of the request stands."""
        answered = [symbol for symbol in self.open if symbol in symbols]
        return [*self._refusals(answered, why), *self._close(answered)]

    def fail(self, why: str) -> list[Event]:
        """An error cancelled all that is unanswered. With no request open, it concerns the connection."""
        if named := self._named_in(why):
            culprits = [symbol for symbol in self.open if symbol in named]
            # One that is neither open nor accepted was dealt with on an earlier error.
            withdrawn = sorted(named.difference(culprits) & self.accepted)
            for accepted in self._accepted.values():
                accepted.difference_update(withdrawn)
            self._after_error = bool(culprits)
            return [*self._refusals([*culprits, *withdrawn], why), *self._ask_again_without(culprits)]
        if not self.open:
            return [Disconnect(why)]
        self._after_error = True
        if len(self.open) == 1:
            return self.refuse(self.open, why)
        notice = Notice(f"a request for {len(self.open)} symbols failed, so it is sent in halves: {why}")
        half = len(self.open) // 2
        self._queue.extendleft([(self.channel, self.open[half:]), (self.channel, self.open[:half])])
        return [notice, *self._next()]

    def fail_as_repeated(self, why: str) -> list[Event]:
        """An error cancelled the request because the symbol that it names is subscribed already."""
        named = self._named_in(why)
        repeated = [symbol for symbol in self.open if symbol in named] or self.open
        self._accepted[self.channel].update(repeated)
        return self._ask_again_without(repeated)

    def wait(self, seconds: float) -> list[Event]:
        self._waited += seconds
        if self._waited >= _CLOSED_BY_ERROR_SECONDS:
            self._after_error = False
        if (self._started and not self.open) or self._waited < ANSWER_SECONDS:
            return []
        if not self.accepted:
            return [Disconnect(f"no answer to the login or subscription in {ANSWER_SECONDS:g} s")]
        return self.refuse(self.open, f"no answer to the subscription in {ANSWER_SECONDS:g} s")

    def _batches(self, is_included: Callable[[str, str], bool]) -> list[_Request]:
        """Requests for each pair of a channel and a symbol that passes the test."""
        requests, size = [], self._per_request
        for channel in self._accepted:
            symbols = [symbol for symbol in self.symbols if is_included(channel, symbol)]
            requests += [(channel, symbols[start : start + size]) for start in range(0, len(symbols), size)]
        return requests

    def _refusals(self, symbols: list[str], why: str) -> list[Event]:
        news = [symbol for symbol in symbols if symbol not in self._refused and symbol in self.symbols]
        self._refused.update(dict.fromkeys(news, why))
        return [Refused(symbol, why) for symbol in news]

    def _named_in(self, text: str) -> set[str]:
        return {*self.symbols, *self.open}.intersection(_WORD.findall(text))

    def _close(self, answered: list[str]) -> list[Event]:
        self.open = [symbol for symbol in self.open if symbol not in answered]
        return self._next() if answered and not self.open else []

    def _ask_again_without(self, answered: list[str]) -> list[Event]:
        if not answered:
            return []
        self._queue.appendleft((self.channel, [symbol for symbol in self.open if symbol not in answered]))
        return self._next()

    def _next(self) -> list[Event]:
        self._waited, self.open = 0.0, []
        wanted = set(self.symbols).difference(self._refused)
        while self._queue and not self.open:
            self.channel, symbols = self._queue.popleft()
            self.open = [symbol for symbol in symbols if symbol in wanted]
        if self.open:
            return [Send(self._write_request(self.channel, self.open, True))]
        return [Subscribed() if self.accepted else Disconnect("every symbol was refused")]
