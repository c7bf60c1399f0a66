"""Counts the rows that were skipped or doubtful, and remembers where the first few were."""

from collections import Counter

_PLACES_SHOWN = 10
_LONGEST_QUOTE = 40


class BadRow(ValueError):
    """A row that holds no tick. The arguments are the reason, and the cell at fault."""


def quoted(cell: str) -> str:
    """A cell for a message: short, and with no character that a terminal would act on."""
    return repr(cell if len(cell) <= _LONGEST_QUOTE else cell[:_LONGEST_QUOTE] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Findings:
    """`unit` is what the file is numbered in: lines, or the rows of a Parquet file."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self._counts: Counter[tuple[str, str]] = Counter()
        self._places: dict[tuple[str, str], list[tuple[int, str]]] = {}

    def skip(self, reason: str, line: int, cell: str = "") -> None:
        self._add(("skipped", reason), line, cell)

    def keep(self, reason: str, line: int, cell: str = "") -> None:
        self._add(("kept", reason), line, cell)

    def _add(self, kind: tuple[str, str], line: int, cell: str) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= _PLACES_SHOWN:
            self._places.setdefault(kind, []).append((line, cell))

    def notes(self) -> list[str]:
        """One sentence for each kind, such as "skipped 2 rows with no price: lines 7, 9"."""
        return [self._note(kind, count) for kind, count in self._counts.items()]

    def _note(self, kind: tuple[str, str], count: int) -> str:
        places = sorted(self._places[kind])
        shown = [f"{line} ({quoted(cell)})" if cell else str(line) for line, cell in places[:3]]
        shown += [str(line) for line, _ in places[3:]]
        more = f" and {count - len(places):,} more" if count > len(places) else ""
        verb, reason = kind
        unit = self.unit + ("s" if count > 1 else "")
        return f"{verb} {counted(count, 'row')} with {reason}: {unit} {', '.join(shown)}{more}"
