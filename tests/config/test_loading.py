"""The config loader: what it reads, what it refuses, and a seeded fuzz."""

import copy
import math
import random
import re
from collections import Counter

import pytest

from streamfilter.config.loading import at_speed, load_config
from streamfilter.daemon.service import Daemon
from streamfilter.errors import ConfigError, StreamfilterError
from streamfilter.monitoring.access import Access
from tests.daemons import to_toml

STDIN = '[[source]]\nurl = "-"\n'
STDOUT = '[[sink]]\nurl = "-"\n'
MQTT = '[[source]]\nurl = "mqtt://localhost/ticks/#"\n'
SECRET = "s3cr3t"


@pytest.fixture
def load(tmp_path):
    def from_text(text, overrides=None):
        (tmp_path / "daemon.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(tmp_path / "daemon.toml", overrides)

    return from_text


def test_variables_are_filled_in_and_cannot_add_keys(load, monkeypatch):
    monkeypatch.setenv("AWKWARD", 'a"b\\ ${QOS}')
    monkeypatch.setenv("QOS", "1")
    keys = 'password = "${AWKWARD}"\nqos = "${QOS}"\nusername = "${UNSET:-ann}"\nname = "$${QOS} $5"\n'
    config = load(MQTT + keys + "# ${UNSET}")
    assert config.secrets == ('a"b\\ ${QOS}', "1")
    (source,) = config.sources
    assert (source.password, source.qos, source.username, source.name) == (
        'a"b\\ ${QOS}',
        1,
        "ann",
        "${QOS} $5",
    )


def test_paths_start_at_the_file(load, tmp_path):
    (tmp_path / "ticks.csv").touch()
    config = load(f'state.directory = "s"\n{MQTT}tls.ca_file = "ca"\n[[source]]\nurl = "ticks.csv"')
    assert config.state.directory == tmp_path / "s"
    assert (config.sources[0].tls.ca_file, config.sources[1].url) == (
        f"{tmp_path}/ca",
        f"{tmp_path}/ticks.csv",
    )
    assert at_speed(config, 5).sources[1].speed == 5


def test_the_command_line_overrides_the_file(load):
    overrides = {"source": [{"url": "-"}], "sink": [], "http": {"listen": ":1", "token": None}}
    config = load(f'http = {{listen = ":2", token = "t"}}\n{MQTT}[[sink]]\nurl = "mqtt://h/t"', overrides)
    assert [each.url for each in (*config.sources, *config.sinks)] == ["-", "mqtt://h/t"]
    assert (config.http.listen, config.http.token) == (":1", "t")


def test_http_is_on_loopback_unless_told(load):
    assert (
        Access(load(STDIN).http).host
        == Access(load('http.listen = ":80"\n' + STDIN).http).host
        == "127.0.0.1"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "there is no source"),
        ("= 1", "not valid TOML"),
        (b"\xff\xfe", "not UTF-8"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ('[source]\nurl = "-"', "[[source]]"),
        ("[[source]]", "source[0]: `url` must be given"),
        ("[[sinks]]\n" + STDIN, "unknown key `sinks`; did you mean `sink`?"),
        (STDIN + "qos = 1", "source[0]: unknown key `qos`; the keys here are"),
        (STDIN + 'fields.prise = "p"', "source[0].fields: unknown key `prise`; did you mean `price`?"),
        (STDIN + 'fields.bid = "b"', "source[0].fields: give `bid` and `ask` together"),
        (STDIN * 2, "only one source can be -"),
        (MQTT + "qos = 2", "source[0].qos: it must be one of 0, 1"),
        (STDIN + '[log]\nlevel = "debug"', "log.level: it must be one of 'error', 'info', 'warning'"),
        (MQTT + "persistent = true", "source[0]: `persistent` needs a `client_id`"),
        (MQTT + 'password = "${UNSET}"', "source[0].password: the environment variable UNSET is not set"),
        (MQTT + f'password = "{SECRET}${{"', "source[0].password: write a variable as"),
        (MQTT + f'password = "{SECRET}\\n"', "source[0].password"),
        (MQTT + f'password = "{SECRET}"', "needs a `username`"),
        (MQTT + 'password_file = "absent"', "cannot read `password_file`"),
        (MQTT + 'tls.ca_file = "ca"', "mqtts://"),
        (MQTT + 'tls.ca_file = "\\u0000"', "source[0].tls[...]: Expected a path"),
        ('[[source]]\nurl = "mqtt://a%00@host/t"', "`username`"),
        ('"a` - at `$.b" = 1\n' + STDIN, "unknown key"),
        ((MQTT + 'client_id = "c"\n') * 2, "evict each other"),
        ((MQTT + 'name = "n"\n') * 2, "source[1]: another one is already named"),
        ('[[source]]\nurl = "absent.csv"', "there is no file"),
        (f'[[source]]\nurl = "mqt://ann:{SECRET}@host/t"', "no known kind"),
        (f'[[source]]\nurl = "mqtt://ann:{SECRET}/x@host/t"', "percent-encode"),
        (f'[[source]]\nurl = "mqtt://ann:123/{SECRET}@host/t"', "percent-encode"),
        ('[[source]]\nurl = "mqtt://host"', "the topic is missing"),
        ('[[source]]\nurl = "mqtt://host/a/#/b"', "# comes last"),
        ('[[source]]\nurl = "mqtt://host/a?qos=1"', "no ?query"),
        (STDIN + '[[sink]]\nurl = "mqtt://host/out/#"', "sink[0]: a topic to publish on cannot hold"),
        (STDIN + '[[sink]]\nurl = "mqtt://host/{ticker}"', "only placeholder"),
        (STDIN + '[[sink]]\nurl = "out.jsonl"', "sink[0]: `url` is of no known kind"),
        (
            STDIN + STDOUT + 'fields = ["prize"]',
            "fields: unknown field `prize`; did you mean `price`?",
        ),
        (STDIN + STDOUT + "fields = []", "sink[0].fields"),
        (STDIN + STDOUT + "interval = -1", "sink[0].interval"),
        (STDIN + STDOUT + "stale_after = 7200", "raise limits.symbol_idle"),
        ("limits.queue = 0\n" + STDIN, "limits.queue"),
        ("limits.late = nan\n" + STDIN, "limits.late"),
        ("filter.level = 1.5\n" + STDIN, "filter: level"),
        ('filter.model = "absent.toml"\n' + STDIN, "absent.toml"),
        ('http.listen = "host"\n' + STDIN, "http.listen"),
        (f'http.token = "{SECRET} x"\n' + STDIN, "http.token"),
        ('http.origins = ["*"]\n' + STDIN, "http.origins"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_mistake_is_named_and_no_secret_is(text, words, load):
    with pytest.raises(StreamfilterError, match=re.escape(words)) as refusal:
        Daemon(load(text))
    assert SECRET not in str(refusal.value)


def test_a_missing_file_and_a_pointless_speed_are_bad_config(load, tmp_path):
    with pytest.raises(ConfigError, match="cannot read the config"):
        load_config(tmp_path / "absent.toml")
    with pytest.raises(ConfigError, match="--speed"):
        at_speed(load(STDIN), 2)


LOGIN = {"username": "u", "password": "p"}
FULL = {
    "source": [
        {"url": "-", "prefix": "x:", "fields": {"price": "p.0", "match": {"e": "t"}}},
        {"url": "mqtt://localhost:1/t/#", "qos": 1, "client_id": "c", "persistent": True, **LOGIN},
        {
            "url": "ws://localhost:1",
            "subscribe": [{"a": 1}],
            "keepalive": "k",
            "headers": {"A": "b"},
            **LOGIN,
        },
        {"url": "okx:BTC-USDT?url=ws://localhost:1", "stall_timeout": 5, "name": "n"},
        {"url": "ticks.csv", "speed": 2, "symbol": "S", "read": {"zone": "UTC", "price_scale": 2}},
    ],
    "sink": [
        {"url": "mqtt://localhost:1/o/{symbol}", "retain": True, "status_topic": "s", "protocol": "5"},
        {"url": "-", "interval": 1, "fields": ["price"], "stale_after": 5},
    ],
    "filter": {"level": 0.9, "samples": 16, "proposal": "guided", "seed": 1, "half_life": 5, "models": {}},
    "state": {"directory": "s", "interval": 1, "record": "r"},
    "http": {"listen": "127.0.0.1:1", "token": "t", "origins": ["http://a"]},
    "limits": {"symbols": 5, "late": 1.5, "nesting": 9, "queue": 3},
    "log": {"format": "json", "level": "info"},
}
ODD_NUMBERS = [0, -1, 1, 2**63, 10**400, 1e308, 0.5, math.nan, math.inf, True]
ODD_CONTAINERS = [[], [[]], [1], [{}], {}, {"": {}}, {"a": "b"}]
ODD_TEXT = ["", *" -./\0\né`", "x" * 5000, "${", "${UNSET}", "a - at `$.b`", "inf", "null", "fuzzed.toml"]
ODD_URLS = ["mqtt://", "mqtt://[", "mqtt://a:b/c", "mqtt://../t", "mqtts://h/%00", "ws://", "ws://[", "okx:"]
ODD = [*ODD_NUMBERS, *ODD_CONTAINERS, *ODD_TEXT, *ODD_URLS]
FILE_KEYS = ["ca_file", "cert_file", "password_file", "token_file", "model"]
KEYS = [*ODD_TEXT, *FILE_KEYS, "tls", "url", "fields", "date", "rename"]


def containers(value):
    if isinstance(value, dict | list):
        yield value
        for inner in value.values() if isinstance(value, dict) else value:
            yield from containers(inner)


def mutate(rng):
    document = copy.deepcopy(FULL)
    for _ in range(rng.randint(1, 2)):
        table, odd = rng.choice(list(containers(document))), copy.deepcopy(rng.choice(ODD))
        if isinstance(table, list):
            table.append(odd)
        elif table and rng.random() < 0.8:
            table[rng.choice(list(table))] = odd
        else:
            table[rng.choice(KEYS)] = odd if rng.random() < 0.7 else {rng.choice(KEYS): odd}
    return to_toml(document).encode()


def garble(rng):
    text = bytearray(to_toml(FULL).encode())
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text))
        text[start : start + rng.randint(0, 3)] = rng.choices(
            b'"[]{}$=.,#/:@%\\\n 019ae\0\xff', k=rng.randint(0, 2)
        )
    return bytes(text)


def test_fuzzed_configs_raise_only_the_documented_error(tmp_path, fuzz_rounds=600):
    rng, outcomes, path = random.Random(0), Counter(), tmp_path / "fuzzed.toml"
    (tmp_path / "ticks.csv").write_text("time,price\n1700000000,100.5\n1700000001,100.25\n")
    for _ in range(fuzz_rounds):
        path.write_bytes(text := rng.choice([mutate, mutate, garble])(rng))
        try:
            Daemon(load_config(path))
        except StreamfilterError:
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(repr(text))
            raise
        else:
            outcomes["accepted"] += 1
    assert min(outcomes["accepted"], outcomes["refused"]) > 20
