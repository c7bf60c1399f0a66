"""What the fields of a tick may be called, in a message, a file's header or a table."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain

Ranks = list[frozenset[str]]
"""Names as `name_key` spells them. Earlier groups are preferred."""

REMARK = re.compile(r"(?<=\S)\s*[(\[]([^\d()\[\]][^()\[\]]*)[)\]]\s*$")
"""A unit or a zone in brackets, at the end of a name."""
_PARENTS = re.compile(r"^(?:\w+\.)+(?=[A-Za-z]\w*$)")


def name_key(name: str) -> str:
    """A name without its spelling: "<BID>", "Bid (USD)" and "data.bid" are all "bid"."""
    bare = _PARENTS.sub("", REMARK.sub("", name).strip())
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", bare))).casefold()


def ranks(*groups: str) -> Ranks:
    return [frozenset(group.split()) for group in groups]


def each(stems: str, endings: str) -> str:
    """Every stem with every ending. Spaces part the stems, and bars part the endings."""
    return " ".join(stem + ending for stem in stems.split() for ending in endings.split("|"))


_TIME_ENDINGS = "|s|ms|msc|us|ns|utc|gmt|sec|seconds|millis|micros|nanos"
_SIZE_ENDINGS = "size|sz|qty|quantity|amount|volume|vol|size1|volume1|vol1|sz00"

NAMES: dict[str, Ranks] = {
    "symbol": ranks(
        "symbol",
        "sym ticker instrument pair currencypair ccypair tradingsymbol instrumentname symbolname 证券代码",
        "instid instrumentid product productid contract security securityid ric isin epic secid symroot "
        "issuecode 股票代码 合约代码",
        "s market asset currency coin stock name code",
    ),
    # The venue's own stamp of the trade comes before the time that it was sent, and that before its receipt.
    "time": ranks(
        "time",
        each(
            each("transact transaction trade exchange exch", "time|timestamp|ts") + " tsevent", _TIME_ENDINGS
        ),
        each("time timestamp datetime ts gmttime utctime unixtime unixtimestamp unix epoch", _TIME_ENDINGS)
        + " zeit uhrzeit zeitstempel heure hora ora tijd czas время 时间 時間 時刻 成交时间",
        each("t dt eventtime eventts quotetime ticktime", "|ms|us|ns|utc")
        + " siptimestamp createdtime createdat executedat stamp updatetime",
        "localtime localtimestamp tsrecv recvtime receivetime receivets receivedat "
        "receipttimestamp closetime",
    ),
    "price": ranks(
        "price",
        "px tradeprice tradepx preis kurs prix cours precio preco prezzo prijs cena цена "
        "价格 価格 成交价 最新价",
    ),
    "size": ranks(
        "size", "tradesize", "qty quantity sz tradeqty tradevolume lastsize", "volume vol", "amount"
    ),
    "side": ranks("side", "takerside aggressor aggressorside", "direction isbuyermaker type s"),
    "venue": ranks("venue", "exchange", "ex exch exchangeid exchangecode mic publisherid"),
    "bid": ranks(
        "bid",
        each("bid bestbid", "|price|px|price1|px1|1|px00") + " bp pricebid geld geldkurs 买一价 申买价一",
    ),
    "ask": ranks(
        "ask",
        each("ask bestask offer bestoffer", "|price|px|price1|px1|1|px00")
        + " ap priceask ofr brief briefkurs 卖一价 申卖价一",
    ),
    "bid_size": ranks("bidsize", each("bid bestbid", _SIZE_ENDINGS) + " bs bidsiz"),
    "ask_size": ranks("asksize", each("ask bestask offer", _SIZE_ENDINGS) + " as asksiz ofrsiz"),
}

DATE = ranks(
    "actionday", each("date", _TIME_ENDINGS) + " tradedate day datum fecha data дата 日期 日付", "tradingday"
)
"""The date beside a time of day, or else the time itself. A night session's trading day is the next day."""

RESTATED_PRICE = ranks(
    "mid midprice midpx midpoint midquote", "last lastprice lastpx lasttrade lasttradeprice ltp"
)
"""These repeat the quote or the last trade, so they are the price only of a tick that has no quote."""


def candidates(wanted: Ranks, names: Iterable[str]) -> list[str]:
    """Those of the names that are wanted, best first.

    Their order does not matter, and a capital wins a tie: on Binance `T` is the time and `t` the trade's id.
    """
    keys = {name: name_key(name) for name in names}
    found = (sorted(name for name, key in keys.items() if key in group) for group in wanted)
    return list(dict.fromkeys(chain.from_iterable(found)))


def find_fields(names: Iterable[str]) -> dict[str, list[str]]:
    """For each field that these names may hold, the candidates, best first. Its own name is the best."""
    names, found = list(names), {}
    for field, wanted in (NAMES | {"time": NAMES["time"] + DATE}).items():
        if others := candidates(wanted, names):
            found[field] = sorted(others, key=field.__ne__)
    return found
