"""Declare a Prometheus metric on the attribute that holds its value, and read the metrics of such objects.

A value is a number, a `Histogram`, a `Summary`, or a dict of numbers by one more label. None has no series.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import field, fields
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

from prometheus_client.core import Metric

_Getter = TypeVar("_Getter", bound=Callable[..., object])

Labelled = tuple[dict[str, str], Any]
"""Labels, and the object whose values they go with."""


class Declared(NamedTuple):
    """`name` comes after "streamfilter_". `by` is the label of a dict's keys."""

    kind: str
    name: str
    about: str
    by: str = ""


class Summary(NamedTuple):
    size: int
    sum: float


class Histogram:
    """`counts` has one more entry than `bounds`, for what lies above them all. It is not cumulative."""

    __slots__ = ("bounds", "counts", "sum")

    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.sum = 0.0

    def observe(self, seconds: float) -> None:
        # Clocks differ and step, and Prometheus would take a falling sum for a restart.
        if seconds > 0.0:
            self.counts[bisect_left(self.bounds, seconds)] += 1
            self.sum += seconds
        else:
            self.counts[0] += 1


def counter(name: str, about: str) -> Any:
    """A dataclass's field that counts from 0."""
    return field(default=0, metadata={Declared: Declared("counter", name, about)})


def counters(name: str, about: str, by: str, keys: Sequence[str]) -> Any:
    """A dataclass's field that is a dict, with a count for each of `keys`."""
    declared = Declared("counter", name, about, by)
    return field(default_factory=lambda: dict.fromkeys(keys, 0), metadata={Declared: declared})


def gauge(name: str, about: str, start: float | None = None, by: str = "") -> Any:
    """A dataclass's field that may go up and down."""
    return field(default=start, metadata={Declared: Declared("gauge", name, about, by)})


def histogram(name: str, about: str, powers: tuple[int, int], digits: tuple[int, ...]) -> Any:
    """A dataclass's field. Its bounds are each digit times each power of ten, such as 0.1, 0.3, 1, 3, 10."""
    lowest, highest = powers
    bounds = [float(f"{digit}e{power}") for power in range(lowest, highest) for digit in digits]
    return field(
        default_factory=lambda: Histogram((*bounds, float(f"1e{highest}"))),
        metadata={Declared: Declared("histogram", name, about)},
    )


def derived(kind: str, name: str, about: str) -> Callable[[_Getter], _Getter]:
    """Goes under `@property`, for a value that is worked out when it is read."""

    def declare(getter: _Getter) -> _Getter:
        vars(getter)["declared"] = Declared(kind, name, about)
        return getter

    return declare


def families(owner: type, rows: Sequence[Labelled]) -> Iterator[Metric]:
    """Each metric that the dataclass `owner` declares, with the series of each row that has it."""
    for attribute, declared in _declarations(owner):
        family = Metric(f"streamfilter_{declared.name}", declared.about, declared.kind)
        for labels, row in rows:
            _add(family, labels, getattr(row, attribute, None), declared.by)
        yield family


def _declarations(owner: type) -> Iterator[tuple[str, Declared]]:
    for each in fields(owner):
        if Declared in each.metadata:
            yield each.name, each.metadata[Declared]
    for name, member in vars(owner).items():
        if isinstance(member, property) and (declared := getattr(member.fget, "declared", None)):
            yield name, declared


def _add(family: Metric, labels: dict[str, str], value: Any, by: str) -> None:
    name = family.name
    match value:
        case None:
            pass
        case dict():
            for key, each in value.items():
                _add(family, labels | {by: str(key)}, each, by)
        case Histogram():
            for bound, count in zip([*map(str, value.bounds), "+Inf"], accumulate(value.counts), strict=True):
                family.add_sample(f"{name}_bucket", labels | {"le": bound}, count)
            _add(family, labels, Summary(sum(value.counts), value.sum), by)
        case Summary():
            family.add_sample(f"{name}_count", labels, value.size)
            family.add_sample(f"{name}_sum", labels, value.sum)
        case _:
            family.add_sample(f"{name}_total" if family.type == "counter" else name, labels, value)
