"""The dialect of any feed that the config describes: what to send, what to wait for, and what to answer."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from connectors import SetupError
from connectors.messages.decoding import decode, unpack
from connectors.messages.fields import FieldPath, Match, Wanted
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.websocket.dialect import (
    ANSWER_SECONDS,
    Disconnect,
    Event,
    Heartbeat,
    Notice,
    Outgoing,
    Reading,
    Send,
    Subscribed,
    Timing,
)

Pattern = str | dict[str, Wanted]
"""The text of a whole message, or a table of paths and values as in `fields.match`."""

_PING = re.compile(r'(?i)(?:^|")ping(?:"|$)')
_CHARACTERS_QUOTED = 20_000


class Reply(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """In `send`, text such as `$.ping` stands for the value at that path in the message matched."""

    match: Pattern
    send: Outgoing


class _Expected:
    def __init__(self, pattern: Pattern) -> None:
        self._match = Match(pattern if isinstance(pattern, dict) else {})
        self._text = pattern if isinstance(pattern, str) else None

    def is_met_by(self, text: str, message: Any) -> bool:
        if self._text is not None:
            return text.startswith(self._text[:-1]) if self._text.endswith("*") else text == self._text
        # Some feeds wrap every message in a list.
        return any(map(self._match.accepts, [message, *message[:1]] if type(message) is list else [message]))


class JsonFeed:
    """It counts as subscribed once all of `subscribe` is sent, and takes any message as a sign of life."""

    def __init__(
        self,
        parser: Parser,
        limits: MessageLimits,
        timing: Timing,
        subscribe: Sequence[Outgoing],
        replies: Sequence[Reply],
    ) -> None:
        self.timing = timing
        self._parse = parser.parse
        self._limits = limits
        self._script = [_step(entry) for entry in subscribe]
        self._replies = [(_Expected(reply.match), _with_paths(reply.send)) for reply in replies]
        self._steps: deque[Send | _Expected] = deque()
        self._waited = 0.0
        self._last_heard = ""
        self._told_of_pings = bool(replies)

    def open(self) -> list[Event]:
        self._steps = deque(self._script)
        return self._advance()

    def read(self, data: bytes, arrival: float) -> Reading:
        parsed = self._parse(data, arrival)
        if parsed[0] or len(data) > self._limits.message_bytes:
            return parsed
        text = unpack(data, self._limits)[:_CHARACTERS_QUOTED].decode(errors="replace").strip()
        if (self._steps or self._replies) and (events := self._answer(text, data)):
            return [Heartbeat(), *events]
        if not self._told_of_pings and _PING.search(text):
            self._told_of_pings = True
            return [Heartbeat(), Notice(f"if the feed wants this ping answered, set `replies`: {text}")]
        return parsed

    def wait(self, seconds: float) -> list[Event]:
        self._waited += seconds
        if not self._steps or self._waited < ANSWER_SECONDS:
            return []
        heard = f"the last message was {self._last_heard}" if self._last_heard else "no message came"
        return [Disconnect(f"nothing met `wait_for` in {ANSWER_SECONDS:g} s: {heard}")]

    def _answer(self, text: str, data: bytes) -> list[Event]:
        message = decode(data, self._limits)[0]
        events: list[Event] = [
            Send(_filled(template, message))
            for expected, template in self._replies
            if expected.is_met_by(text, message)
        ]
        if self._steps and isinstance(awaited := self._steps[0], _Expected):
            if awaited.is_met_by(text, message):
                self._steps.popleft()
                events += self._advance() or [Heartbeat()]
            elif not events:
                self._last_heard = text
        return events

    def _advance(self) -> list[Event]:
        """Send all up to the next wait."""
        self._waited, self._last_heard = 0.0, ""
        events: list[Event] = []
        while self._steps and isinstance(step := self._steps[0], Send):
            events.append(step)
            self._steps.popleft()
        return events if self._steps else [*events, Subscribed()]


def _step(entry: Outgoing) -> Send | _Expected:
    if not isinstance(entry, dict) or list(entry) != ["wait_for"]:
        return Send(entry)
    try:
        return _Expected(msgspec.convert(entry["wait_for"], Pattern))
    except msgspec.ValidationError:
        raise SetupError(
            'write `wait_for` as text, or as quoted paths and values: { "data.status" = "ok" }'
        ) from None


def _with_paths(template: Any) -> Any:
    return _map_leaves(template, lambda leaf: FieldPath(leaf) if str(leaf).startswith("$.") else leaf)


def _filled(template: Any, message: Any) -> Any:
    def fill(leaf: Any) -> Any:
        value = leaf.find(message, message) if isinstance(leaf, FieldPath) else leaf
        try:
            msgspec.json.encode(value)
        except (TypeError, ValueError):
            return None  # The path leads to nothing, or to text that is not Unicode.
        return value

    return _map_leaves(template, fill)


def _map_leaves(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _map_leaves(item, change) for key, item in value.items()}
    return [_map_leaves(item, change) for item in value] if isinstance(value, list) else change(value)
