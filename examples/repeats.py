"""Tell which estimates come for a second time, after a reconnect or a crash, by MQTT or from Kafka.

Keep one `Repeats` for each symbol, and show it each of that symbol's messages in the order that they come.
"""

from collections import Counter, deque


class Repeats:
    """`kept` should be more than the ticks that a symbol has between two checkpoints or commits."""

    def __init__(self, kept=100_000):
        self._recent = deque(maxlen=kept)
        self._may_come_again = Counter()

    def is_repeat(self, message):
        if message.get("status") == "stale":
            return False
        seq, tick = message["seq"], (message["time"], message["observed"])
        # When seq fails to rise, the messages from that seq on may come again.
        while self._recent and self._recent[-1][0] >= seq:
            self._may_come_again[self._recent.pop()[1]] += 1
        self._recent.append((seq, tick))
        count = self._may_come_again.pop(tick, 0)
        if count > 1:
            self._may_come_again[tick] = count - 1
        return count > 0
