"""A filter's numbers with the names of its venues: how a venue gets a place, and how it gives one up."""

from typing import NamedTuple

import numpy as np

from streamfilter.errors import TooManyVenuesError
from streamfilter.inference.core import ANSWER_LENGTH, Kernel
from streamfilter.inference.ticks import MOST_VENUES, KernelTick
from streamfilter.levy.parameters import Floats

LONG_DEAD = 900.0  # seconds without a tick, after which a venue gives up its place to a new one
NO_BATCH = np.empty((0, 0))
_NO_TICK = KernelTick(*[0.0] * len(KernelTick._fields))
_VENUE = KernelTick._fields.index("venue")


class Roster(NamedTuple):
    """The functions here leave the one that they are given as it was."""

    numbers: Floats
    places: dict[str, float]


def named(numbers: Floats, names: list[str]) -> Roster:
    return Roster(numbers, {name: float(place) for place, name in enumerate(names)})


def without(kernel: Kernel, roster: Roster, name: str) -> Roster:
    numbers, place, size = roster.numbers.copy(), int(roster.places[name]), len(kernel.new_venue)
    kernel.forget(numbers, place)
    start = len(numbers) - size * (len(roster.places) - place)
    others = [other for other in roster.places if other != name]
    return named(np.delete(numbers, np.s_[start : start + size]), others)


def joined_by(kernel: Kernel, roster: Roster, name: str, time: float) -> Roster:
    if len(roster.places) == MOST_VENUES:
        times = [venue.time for venue in kernel.venues(roster.numbers)]
        if time - min(times) < LONG_DEAD:
            raise TooManyVenuesError(
                f"venue {name!r} is one too many: a filter takes {MOST_VENUES} live venues"
            )
        roster = without(kernel, roster, list(roster.places)[times.index(min(times))])
    return named(np.concatenate([roster.numbers, kernel.new_venue]), [*roster.places, name])


def run(
    kernel: Kernel, table: Floats, roster: Roster, ticks: Floats, names: list[str], traced: bool
) -> tuple[Roster, Floats]:
    """The roster after these ticks, whose `venue` row holds places in `names`, and the kernel's batch."""
    codes, rows = ticks[_VENUE].astype(np.intp), ANSWER_LENGTH + traced * kernel.trace_length
    roster, parts, start = Roster(roster.numbers.copy(), roster.places), [], 0
    while start < len(codes):
        if names[codes[start]] not in roster.places:
            roster = joined_by(kernel, roster, names[codes[start]], ticks[0, start])
        # Each part ends before the next tick of a venue that has no place yet.
        places = np.array([roster.places.get(name, -1.0) for name in names])
        stop = len(codes)
        if places.min() < 0 and (is_new := (places < 0)[codes[start:]]).any():
            stop = start + int(is_new.argmax())
        batch = np.empty((rows, stop - start))
        batch[:_VENUE], batch[_VENUE] = ticks[:_VENUE, start:stop], places[codes[start:stop]]
        kernel.update(roster.numbers, table, batch, *_NO_TICK)
        parts.append(batch)
        start = stop
    return roster, parts[0] if len(parts) == 1 else np.hstack([np.empty((rows, 0)), *parts])
