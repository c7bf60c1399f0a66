"""A Langevin model as a TOML file, whose keys are the names that Python uses."""

import os
import textwrap
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from streamfilter.atomic import atomic_output
from streamfilter.errors import FileFormatError, ParameterError
from streamfilter.levy.drivers import GH, Brownian, Driver, NormalVarianceMean
from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
from streamfilter.models.langevin import Langevin

VERSION = 1

_LARGEST_FILE = 1 << 20  # bytes; a tick file given by mistake is not read whole
_COMMENT_WIDTH = 100


class _Kind(NamedTuple):
    clock: Callable[..., Any] | None
    keys: tuple[str, ...]


_KINDS = {
    "gh": _Kind(GIG, ("lam", "delta", "gamma")),
    "gamma": _Kind(Gamma, ("c", "beta")),
    "tempered_stable": _Kind(TemperedStable, ("alpha", "c", "beta")),
    "brownian": _Kind(None, ()),
}
_MIXING_KEYS = ("mu_w", "sigma_w")


def load_model(path: str | os.PathLike[str]) -> Langevin:
    """Read a model file. Raises FileFormatError, naming the file and the key, if it is not a valid one."""
    with Path(path).open("rb") as stream:
        data = stream.read(_LARGEST_FILE + 1)
    try:
        return _model(_document(data))
    except (FileFormatError, ParameterError) as error:
        raise FileFormatError(f"{os.fspath(path)}: {error}") from None


def save_model(model: Langevin, path: str | os.PathLike[str]) -> None:
    """Write a model file, whole or not at all. Loading it gives a model that filters to the same bits."""
    text = model_text(model)
    with atomic_output(Path(path)) as stream:
        stream.write(text.encode())


def model_text(model: Langevin, comments: Iterable[str] = ()) -> str:
    """The file's text, under a heading of `comments`."""
    if not isinstance(model, Langevin):
        raise ParameterError(f"a model file holds a Langevin model, not {model!r}")
    driver, clock = model.driver, model.driver.subordinator
    kind = next(name for name, kind in _KINDS.items() if kind.clock is (type(clock) if clock else None))
    values = (asdict(clock) if clock else {}) | {key: getattr(driver, key) for key in _MIXING_KEYS}  # type: ignore[call-overload]
    lines = [
        *(line for comment in comments for line in _comment_lines(comment)),
        f"version = {VERSION}",
        f"theta = {model.theta!r}",
        f"sigma_eps = {model.sigma_eps!r}",
        "",
        "[driver]",
        f'kind = "{kind}"',
        *(f"{key} = {value!r}" for key, value in values.items()),
    ]
    return "\n".join(lines) + "\n"


def _comment_lines(comment: str) -> list[str]:
    """Escaped, since a line break in a symbol or a file's name would end the comment."""
    printable = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in comment)
    return textwrap.wrap(printable, _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="#   ") or ["#"]


def _document(data: bytes) -> dict[str, Any]:
    advice = "`streamfilter fit` writes model files"
    if len(data) > _LARGEST_FILE:
        raise FileFormatError(f"too large to be a model file; {advice}")
    try:
        return tomllib.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise FileFormatError(f"not a TOML file ({error}); {advice}") from None


def _model(document: dict[str, Any]) -> Langevin:
    _check_version(document.get("version"))
    _check_keys(document, "at the top", required=("version", "theta", "sigma_eps", "driver"))
    return Langevin(document["theta"], _driver(document["driver"]), document["sigma_eps"])


def _check_version(version: object) -> None:
    if version is None:
        raise FileFormatError(f"the key 'version' is missing: a model file starts with version = {VERSION}")
    if type(version) is not int or version < 1:
        raise FileFormatError(f"version must be a whole number from 1, not {version!r}")
    if version > VERSION:
        raise FileFormatError(
            f"it is a model file of version {version}, and this release reads up to version {VERSION}: "
            "upgrade streamfilter, or fit the model again"
        )


def _driver(table: object) -> Driver:
    if not isinstance(table, dict):
        raise FileFormatError(f"driver must be a table, [driver], not {table!r}")
    name = table.get("kind", "gh")
    if not isinstance(name, str) or name not in _KINDS:
        raise FileFormatError(f"kind in [driver] must be one of {', '.join(_KINDS)}, not {name!r}")
    kind = _KINDS[name]
    _check_keys(table, "in [driver]", required=kind.keys, optional=("kind", *_MIXING_KEYS))
    shape = [table[key] for key in kind.keys]
    mixing = {key: table[key] for key in _MIXING_KEYS if key in table}
    if kind.clock is None:
        return Brownian(**mixing)
    return GH(*shape, **mixing) if kind.clock is GIG else NormalVarianceMean(kind.clock(*shape), **mixing)


def _check_keys(
    table: dict[str, Any], where: str, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    known = required + optional
    for key in table:
        if key not in known:
            raise FileFormatError(f"unknown key {key!r} {where}; the keys there are {', '.join(known)}")
    for key in required:
        if key not in table:
            raise FileFormatError(f"the key {key!r} is missing {where}")
