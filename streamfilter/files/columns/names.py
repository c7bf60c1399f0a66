"""The usual names of columns, as `name_key` spells them. In each list, earlier groups are preferred."""

Ranks = list[frozenset[str]]


def _ranks(*groups: str) -> Ranks:
    return [frozenset(group.split()) for group in groups]


def _each(stems: str, endings: str) -> str:
    return " ".join(stem + ending for stem in stems.split() for ending in ("", *endings.split()))


_TIME_ENDINGS = "s ms msc us ns utc gmt sec seconds millis micros nanos"

# The venue's own stamp of the trade comes before the time that it was sent, and that before its receipt.
TIME = _ranks(
    _each(
        "transacttime transactiontime tradetime tradets exchangetime exchangetimestamp tsevent", _TIME_ENDINGS
    ),
    _each("time timestamp datetime ts gmttime utctime unixtime unixtimestamp unix epoch", _TIME_ENDINGS)
    + " zeit uhrzeit zeitstempel heure hora ora tijd czas время 时间 時間 時刻",
    "t eventtime siptimestamp quotetime ticktime createdtime createdat executedat stamp",
    "localtime localtimestamp tsrecv recvtime receivetime receivedat receipttimestamp",
)
DATE = _ranks("date tradedate day datum fecha data дата 日期 日付")
PRICE = _ranks(
    "price px tradeprice tradepx preis kurs prix cours precio preco prezzo prijs cena цена 价格 価格",
    "mid midprice midpx midpoint midquote",
)
BID = _ranks(_each("bid bestbid", "price px price1 px1 1 px00") + " bp geld geldkurs")
ASK = _ranks(_each("ask bestask offer bestoffer", "price px price1 px1 1 px00") + " ap ofr brief briefkurs")
# Tried after the mid of a quote, since quote files often carry a stale or empty `last`.
OTHER_PRICE = _ranks("last lastprice lastpx lasttrade lasttradeprice ltp", "p rate value quote", "close")
SYMBOL = _ranks(
    "symbol sym ticker instrument pair currencypair ccypair tradingsymbol instrumentname symbolname",
    "instid instrumentid product productid contract security ric isin epic secid symroot",
    "s market asset currency coin stock name",
)
BAR = _ranks("open o openprice", "high h highprice", "low l lowprice", "close c closeprice")

KNOWN_NAMES = frozenset().union(*TIME, *DATE, *PRICE, *BID, *ASK, *OTHER_PRICE, *SYMBOL, *BAR)

SIDES = frozenset(["buy", "sell", "b", "s", "a", "bid", "ask", "true", "false", "unknown"])
