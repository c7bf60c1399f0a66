"""Reading tick files for a command: notes on standard error, and a progress bar on a terminal."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from streamfilter.files.chunks import Chunk, length
from streamfilter.files.options import ReadOptions


@contextmanager
def ticks_with_progress(
    paths: Path | list[Path], reading: ReadOptions, *, bar: bool = True
) -> Iterator[Iterator[Chunk]]:
    """The files' chunks. Pass `bar=False` while rows go to the same terminal, which a bar would garble."""
    from streamfilter.files.merge import read_merged  # it loads Arrow, which other commands can do without

    paths = paths if isinstance(paths, list) else [paths]
    if not (bar and sys.stderr.isatty()):
        with closing(read_merged(paths, reading, _note)) as chunks:
            yield chunks
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[ticks]:,} ticks"),
        TimeRemainingColumn(),
    )
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task("", total=None, ticks=0)

        def advance(share: float) -> None:
            display.update(task, total=1.0, completed=share)

        def counted(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
            ticks = 0
            for chunk in chunks:
                yield chunk
                ticks += length(chunk)
                display.update(task, ticks=ticks)

        with closing(read_merged(paths, reading, _note, advance)) as chunks:
            yield counted(chunks)


def _note(text: str) -> None:
    print(text, file=sys.stderr)
