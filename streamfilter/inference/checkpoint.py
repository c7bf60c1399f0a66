"""The saved form of a filter.

Four bytes "SFLT", a 16-bit format version, a 32-bit length, the settings as JSON of that length, the
state as float64, and a CRC-32 of all before it. Numbers are little-endian.

The state is a kernel's STATE record, field for field. To change one, raise VERSION and migrate in `decode`.
"""

import dataclasses
import functools
import struct
import zlib
from typing import Any

import msgspec
import numpy as np

from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.inference.settings import Settings
from streamfilter.levy.drivers import GH, Brownian, NormalVarianceMean
from streamfilter.levy.parameters import Floats
from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
from streamfilter.models.langevin import Langevin
from streamfilter.models.state import State

VERSION = 1
_MAGIC = b"SFLT"
_HEAD, _CHECKSUM = struct.Struct("<4sHI"), struct.Struct("<I")
_KINDS = {
    kind.__name__: kind
    for kind in (Settings, Langevin, State, GH, NormalVarianceMean, Brownian, GIG, Gamma, TemperedStable)
}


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


def encode(settings: Settings, numbers: Floats) -> bytes:
    body = _opening(settings) + numbers.astype("<f8", copy=False).tobytes()
    return body + _CHECKSUM.pack(zlib.crc32(body))


def decode(data: bytes) -> tuple[Settings, Floats]:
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
        return _settings(body[_HEAD.size : end]), np.frombuffer(body, "<f8", offset=end).astype(np.float64)
    except (KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"the saved filter's contents are unreadable: {error}") from error
