"""Keeps batches of rows on disk, so that a long file can be put in another order in constant memory."""

import os
import pickle
import tempfile
from typing import Any


class Spool:
    """An unnamed temporary file, which no other program can open. Close it to free its space."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def put(self, batch: object) -> int:
        """The place from which `get` gives the batch back."""
        place = self._file.seek(0, os.SEEK_END)
        pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)
        return place

    def get(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)

    def close(self) -> None:
        self._file.close()
