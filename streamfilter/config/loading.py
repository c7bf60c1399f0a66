"""Read the TOML file, fill in ${VAR}, lay the command line over it, and check it against the schema."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from connectors.mqtt.topics import is_mqtt
from streamfilter.config import schema
from streamfilter.config.schema import AnySink, Config, Output, Pacing
from streamfilter.config.sources import AnySource, ReplayConfig, shape_of
from streamfilter.errors import ConfigError
from streamfilter.inference.estimate import Estimate

_T = TypeVar("_T")
_VARIABLE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?", re.ASCII)
_UNKNOWN_KEY = re.compile(r"Object contains unknown field `(.*)`", re.DOTALL)
_MESSAGE_FIELDS = ("symbol", "seq", *Estimate.__struct_fields__)
_SOURCE_KINDS = (
    "use ws://, wss://, mqtt://, mqtts://, an exchange such as binance:BTCUSDT, a file, "
    "or - for standard input"
)


class Document(dict[str, Any]):
    """A config file's tables, with variables filled in. `secrets` are the values that those took."""

    secrets: tuple[str, ...] = ()


def load_config(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Config:
    return to_config(read_with_overrides(path, overrides or {}), path.parent if path else Path())


def read_with_overrides(path: Path | None, overrides: Mapping[str, Any]) -> Document:
    """`overrides` has the file's shape. Its lists replace the file's, and its None values are skipped."""
    document = _read_document(path) if path else Document()
    for key, value in overrides.items():
        if isinstance(value, dict) and isinstance(document.setdefault(key, {}), dict):
            document[key].update({name: given for name, given in value.items() if given is not None})
        elif isinstance(value, list) and value:
            document[key] = value
    return document


def at_speed(settings: Config, speed: float) -> Config:
    """The same, with every file replayed at `speed`."""
    if not speed > 0 or not any(isinstance(source, ReplayConfig) for source in settings.sources):
        raise ConfigError("--speed must be above 0, and needs a source that is a file")
    sources = tuple(
        replace(source, speed=speed) if isinstance(source, ReplayConfig) else source
        for source in settings.sources
    )
    return replace(settings, sources=sources)


def _read_document(path: Path) -> Document:
    secrets: list[str] = []
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        document = Document({key: _expand(value, key, secrets) for key, value in tables.items()})
    except OSError as error:
        raise ConfigError(f"cannot read the config {path}: {error.strerror}") from None
    except RecursionError:
        raise ConfigError(f"{path} is nested too deeply") from None
    except ConfigError:
        raise
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text") from None
    except ValueError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    document.secrets = tuple(secrets)
    return document


def to_config(document: Mapping[str, Any], folder: Path = Path()) -> Config:
    """Check a document. Relative paths in it start at `folder`."""
    lists = "source", "sink"
    rest = {key: value for key, value in document.items() if key not in lists}
    if isinstance(state := rest.get("state"), dict) and isinstance(state.get("history"), list):
        history = [each if isinstance(each, dict) else {"path": each} for each in state["history"]]
        rest["state"] = state | {"history": history}
    sections = convert(rest, schema.Sections, "", folder, lists)
    sources = to_sources(document, folder)
    outputs = tuple(
        _output(table, where, folder, sections.limits) for where, table in _tables(document, "sink", folder)
    )
    return Config(
        sources=sources,
        outputs=outputs or (Output(schema.StdoutConfig(url="-")),),
        secrets=document.secrets if isinstance(document, Document) else (),
        **asdict(sections),
    )


def to_sources(document: Mapping[str, Any], folder: Path = Path()) -> tuple[AnySource, ...]:
    """Check a document's [[source]] tables, of which there must be at least one."""
    sources = tuple(_source(table, where, folder) for where, table in _tables(document, "source", folder))
    if not sources:
        raise ConfigError("there is no source: give --source URL, or a [[source]] in a config file")
    return sources


def convert(
    table: Mapping[str, Any], shape: type[_T], where: str, folder: Path, others: Sequence[str] = ()
) -> _T:
    """One table as `shape`, or a ConfigError that names the key.

    `where` is the table's own name. `others` are its keys that were taken out, to be read elsewhere.
    """

    def to_path(_: type, value: Any) -> Path:
        if isinstance(value, Path):
            return value
        if not isinstance(value, str) or not value or not value.isprintable():
            raise ValueError("Expected a path")
        return folder / value

    try:
        # Not strict, so that a number can come from "${VAR}".
        return msgspec.convert(table, shape, strict=False, dec_hook=to_path)
    except msgspec.ValidationError as error:
        raise ConfigError(_explain(str(error), shape, where, others)) from None


def _explain(error: str, shape: type, where: str, others: Sequence[str]) -> str:
    problem, _, inner = error.partition(" - at `$")
    inner = inner.removesuffix("`")
    place = (where + inner).lstrip(".")
    if found := _UNKNOWN_KEY.fullmatch(problem):
        known = [field.name for field in getattr(_type_at(shape, inner), "fields", ())]
        known += () if inner else others
        return f"{place or 'config'}: {_unknown('key', found[1], known)}"
    if problem.startswith("Expected `str` matching regex"):
        problem = "it holds a character that is not allowed"
    if problem.startswith("Invalid enum value") and (
        choices := getattr(_type_at(shape, inner), "values", ())
    ):
        problem = f"it must be one of {', '.join(map(repr, choices))}"
    return f"{place}: {problem}"


def _unknown(kind: str, name: str, known: Sequence[str]) -> str:
    near = difflib.get_close_matches(name, known, n=1)
    advice = f"did you mean `{near[0]}`?" if near else f"the {kind}s here are {', '.join(known)}"
    return f"unknown {kind} `{name}`; {advice}"


def _type_at(shape: type, inner: str) -> Any:
    """msgspec's description of the table or key at the dotted path `inner`, or None."""
    found: Any = msgspec.inspect.type_info(shape)
    for step in inner.split(".")[1:]:
        found = next(
            (field.type for field in getattr(found, "fields", ()) if field.name == step.partition("[")[0]),
            None,
        )
        if step.endswith("]"):
            found = getattr(found, "item_type", None)
        if isinstance(found, msgspec.inspect.UnionType):
            found = found.types[0]
    return found


def _tables(document: Mapping[str, Any], key: str, folder: Path) -> list[tuple[str, dict[str, Any]]]:
    tables = document.get(key, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ConfigError(f"{key}: write each one as a table headed [[{key}]]")
    placed = [(f"{key}[{index}]", table) for index, table in enumerate(tables)]
    for where, table in placed:
        if not isinstance(table.get("url"), str):
            raise ConfigError(f"{where}: `url` must be given, as text")
    return [(where, _with_tls_in(folder, table, where)) for where, table in placed]


def _source(table: dict[str, Any], where: str, folder: Path) -> AnySource:
    url = table["url"]
    if shape := shape_of(url):
        return convert(table, shape, where, folder)
    if not os.path.isfile(folder / url):  # noqa: PTH113 (Path.is_file raises on a very long name)
        # What is not a plain path may be a mistyped URL, with a password in it.
        what = "`url` is of no known kind" if ":" in url or "@" in url else f"there is no file {folder / url}"
        raise ConfigError(f"{where}: {what}: {_SOURCE_KINDS}")
    return convert(table | {"url": str(folder / url)}, ReplayConfig, where, folder)


def _output(table: dict[str, Any], where: str, folder: Path, limits: schema.Limits) -> Output:
    if table["url"] != "-" and not is_mqtt(table["url"]):
        raise ConfigError(
            f"{where}: `url` is of no known kind: use mqtt://, mqtts://, or - for standard output"
        )
    keys = Pacing.__struct_fields__
    pacing = convert({key: table[key] for key in keys if key in table}, Pacing, where, folder)
    shape: type[AnySink] = schema.StdoutConfig if table["url"] == "-" else schema.MqttSinkConfig
    sink = convert({key: table[key] for key in table if key not in keys}, shape, where, folder, keys)
    for name in pacing.fields or ():
        if name not in _MESSAGE_FIELDS:
            raise ConfigError(f"{where}.fields: {_unknown('field', name, _MESSAGE_FIELDS)}")
    if pacing.stale_after >= limits.symbol_idle:
        raise ConfigError(
            f"{where}.stale_after: a silent symbol leaves memory after {limits.symbol_idle:g} s, before it "
            "would be called stale: raise limits.symbol_idle"
        )
    return Output(sink, pacing)


def _with_tls_in(folder: Path, table: dict[str, Any], where: str) -> dict[str, Any]:
    """`Tls` holds its paths as text, so `convert` would not start them at the folder."""
    if not isinstance(table.get("tls"), dict):
        return table
    files = convert(table["tls"], dict[str, Path], f"{where}.tls", folder)
    return table | {"tls": {key: str(file) for key, file in files.items()}}


def _expand(value: Any, where: str, secrets: list[str]) -> Any:
    """Variables are filled in after parsing, so that a value can never add keys or break the syntax."""
    if isinstance(value, dict):
        return {key: _expand(inner, f"{where}.{key}", secrets) for key, inner in value.items()}
    if isinstance(value, list):
        return [_expand(inner, f"{where}[{index}]", secrets) for index, inner in enumerate(value)]
    if isinstance(value, str):
        return _VARIABLE.sub(lambda found: _substitute(found, where, secrets), value)
    return value


def _substitute(found: re.Match[str], where: str, secrets: list[str]) -> str:
    name, default = found.groups()
    if found[0] == "$${":
        return "${"
    if name is None:
        raise ConfigError(
            f"{where}: write a variable as ${{NAME}} or ${{NAME:-default}}, and a plain ${{ as $${{"
        )
    value = os.environ.get(name)
    if default is not None and not value:
        return default
    if value is None:
        raise ConfigError(f"{where}: the environment variable {name} is not set")
    if value != value.encode(errors="replace").decode():
        raise ConfigError(f"{where}: the environment variable {name} is not UTF-8")
    secrets.append(value)
    return value
