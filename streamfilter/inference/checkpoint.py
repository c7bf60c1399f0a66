"""The saved form of a filter.

Four bytes "SFLT", a 16-bit format version, the settings, the venues' names, three float64 that tell a true
zero from a placeholder, the filter's numbers as float64, and a CRC-32 of all before it. The settings and the
names are each a 32-bit length and JSON of that length. Numbers are little-endian. Format 2 lacks the three,
and format 1 the names too.

The numbers are a kernel's records, field for field. To change one, raise VERSION and add a migration.
"""

import dataclasses
import functools
import json
import struct
import zlib
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.inference.settings import Settings
from streamfilter.levy.drivers import GH, Brownian, NormalVarianceMean
from streamfilter.levy.parameters import Floats
from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
from streamfilter.models.langevin import Langevin
from streamfilter.models.state import State
from streamfilter.ticks.placeholders import Zeros

VERSION = 3
MISFIT = "the saved filter's state does not fit its settings"
_MAGIC = b"SFLT"
_HEAD, _CHECKSUM = struct.Struct("<4sHI"), struct.Struct("<I")
_LENGTH, _ZEROS = struct.Struct("<I"), struct.Struct("<3d")
_KINDS = {
    kind.__name__: kind
    for kind in (Settings, Langevin, State, GH, NormalVarianceMean, Brownian, GIG, Gamma, TemperedStable)
}


class Saved(NamedTuple):
    version: int
    settings: Settings
    venues: list[str]
    zeros: Zeros | None
    numbers: Floats


def _plain(value: Any) -> Any:
    if not dataclasses.is_dataclass(value):
        return value
    fields = {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return {"kind": type(value).__name__, **fields}


def _built(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return _KINDS[value["kind"]](**{name: _built(part) for name, part in value.items() if name != "kind"})


@functools.lru_cache(maxsize=64)
def _opening(settings: Settings) -> bytes:
    text = msgspec.json.encode(_plain(settings))
    return _HEAD.pack(_MAGIC, VERSION, len(text)) + text


@functools.lru_cache(maxsize=64)
def _settings(text: bytes) -> Settings:
    settings = _built(msgspec.json.decode(text))
    if not isinstance(settings, Settings):
        raise TypeError("they are not a filter's")
    return settings


@functools.lru_cache(maxsize=1024)
def _names(venues: tuple[str, ...]) -> bytes:
    text = json.dumps(venues).encode()  # unlike msgspec, it takes any text, even half a surrogate pair
    return _LENGTH.pack(len(text)) + text


def encode(settings: Settings, venues: tuple[str, ...], zeros: Zeros, numbers: Floats) -> bytes:
    memory = _ZEROS.pack(zeros.price, zeros.step, zeros.been_negative)
    body = b"".join((_opening(settings), _names(venues), memory, numbers.astype("<f8", copy=False).tobytes()))
    return body + _CHECKSUM.pack(zlib.crc32(body))


def decode(data: bytes) -> Saved:
    if len(data) < _HEAD.size + _CHECKSUM.size or data[:4] != _MAGIC:
        raise CheckpointError("these bytes are not a saved filter")
    body = bytes(data[: -_CHECKSUM.size])
    if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
        raise CheckpointError("the saved filter is damaged: its checksum does not match")
    _, version, length = _HEAD.unpack_from(body)
    if version > VERSION:
        raise NewerFormatError(
            f"the filter was saved in format {version}, and this release reads up to {VERSION}: "
            "upgrade streamfilter"
        )
    end = _HEAD.size + length
    try:
        settings, venues, zeros = _settings(body[_HEAD.size : end]), [], None
        if version > 1:
            start = end + _LENGTH.size
            end = start + _LENGTH.unpack_from(body, end)[0]
            venues = msgspec.convert(json.loads(body[start:end]), list[str])
        if version > 2:
            price, step, been_negative = _ZEROS.unpack_from(body, end)
            zeros, end = Zeros(price, step, bool(been_negative)), end + _ZEROS.size
        return Saved(
            version, settings, venues, zeros, np.frombuffer(body, "<f8", offset=end).astype(np.float64)
        )
    except (KeyError, TypeError, ValueError, struct.error) as error:
        raise CheckpointError(f"the saved filter's contents are unreadable: {error}") from error
