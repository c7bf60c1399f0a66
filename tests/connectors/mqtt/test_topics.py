from itertools import product
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from connectors import SetupError
from connectors.mqtt.topics import TopicTemplate, can_match, parse_url, topic_for


def test_a_hash_is_a_wildcard_and_a_password_is_decoded():
    assert parse_url("mqtts://ann:p%40ss@Host/ticks/#") == (
        True,
        "host",
        8883,
        "ticks/#",
        "ann",
        "p@ss",
        False,
    )


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("/+#%$ 2F.a円{}", min_size=1))
def test_a_symbol_is_one_level_from_which_it_can_be_read_back(symbol):
    first, level = topic_for("out/{symbol}", symbol).split("/")
    assert (first, unquote(level)) == ("out", symbol)
    assert set(level).isdisjoint("+#")


def test_overlap_agrees_with_paho_tried_on_every_symbol_that_matters():
    filters = [
        "/".join(f) for n in (1, 2, 3) for f in product(["a", "ab", "+", "#"], repeat=n) if "#" not in f[:-1]
    ]
    templates = ["/".join(t) for n in (1, 2, 3) for t in product(["a", "b"], repeat=n)]
    templates += ["{symbol}", "a/{symbol}", "{symbol}/a", "b/{symbol}/a", "a/b{symbol}"]
    for wanted, template in product(filters, templates):
        matches = any(topic_matches_sub(wanted, topic_for(template, symbol)) for symbol in ("a", "ab"))
        assert can_match(wanted, template) == can_match(f"$share/g/{wanted}", template) == matches


@pytest.mark.parametrize(
    ("template", "topic", "names"),
    [
        ("ticks/#", "ticks/fx/EURUSD", ("EURUSD", None)),
        ("ticks/{symbol}/trade", "ticks/BTC/trade", ("BTC", None)),
        ("{venue}/+/{symbol}/{symbol}/#", "kraken/spot/BTC/USD/l1", ("BTC/USD", "kraken")),
        ("$share/group/t/{venue}/#", "t/okx/spot/BTC", ("BTC", "okx")),
    ],
)
def test_a_template_names_the_levels_of_the_topics_that_it_subscribes_to(template, topic, names):
    template = TopicTemplate(template)
    assert topic_matches_sub(template.filter.removeprefix("$share/group/"), topic)
    assert template.read(topic) == names


def test_a_placeholder_cannot_be_part_of_a_level():
    with pytest.raises(SetupError, match="whole level"):
        TopicTemplate("ticks/px_{symbol}")
