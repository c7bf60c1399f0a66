"""The usual names of columns, as `name_key` spells them. In each list, earlier groups are preferred."""

Ranks = list[frozenset[str]]


def _ranks(*groups: str) -> Ranks:
    return [frozenset(group.split()) for group in groups]


def _each(stems: str, endings: str) -> str:
    return " ".join(stem + ending for stem in stems.split() for ending in endings.split("|"))


_TIME_ENDINGS = "|s|ms|msc|us|ns|utc|gmt|sec|seconds|millis|micros|nanos"
_SIZE_ENDINGS = "size|sz|qty|quantity|amount|volume|vol|size1|volume1|vol1|sz00"

# The venue's own stamp of the trade comes before the time that it was sent, and that before its receipt.
TIME = _ranks(
    _each(_each("transact transaction trade exchange exch", "time|timestamp|ts") + " tsevent", _TIME_ENDINGS),
    _each("time timestamp datetime ts gmttime utctime unixtime unixtimestamp unix epoch", _TIME_ENDINGS)
    + " zeit uhrzeit zeitstempel heure hora ora tijd czas время 时间 時間 時刻 成交时间",
    "t eventtime eventts siptimestamp quotetime ticktime createdtime createdat executedat stamp updatetime",
    "localtime localtimestamp tsrecv recvtime receivetime receivets receivedat receipttimestamp closetime",
)
# A night session's trading day is the next day.
DATE = _ranks("actionday", "date tradedate day datum fecha data дата 日期 日付", "tradingday")
PRICE = _ranks(
    "price px tradeprice tradepx preis kurs prix cours precio preco prezzo prijs cena цена "
    "价格 価格 成交价 最新价"
)
BID = _ranks(
    _each("bid bestbid", "|price|px|price1|px1|1|px00") + " bp pricebid geld geldkurs 买一价 申买价一"
)
ASK = _ranks(
    _each("ask bestask offer bestoffer", "|price|px|price1|px1|1|px00")
    + " ap priceask ofr brief briefkurs 卖一价 申卖价一"
)
# Beside a quote, these repeat it or the last trade, and so count only in rows that have no quote.
RESTATED_PRICE = _ranks(
    "mid midprice midpx midpoint midquote", "last lastprice lastpx lasttrade lasttradeprice ltp"
)
VAGUE_PRICE = _ranks("p rate value quote", "close")
SYMBOL = _ranks(
    "symbol",
    "sym ticker instrument pair currencypair ccypair tradingsymbol instrumentname symbolname 证券代码",
    "instid instrumentid product productid contract security securityid ric isin epic secid symroot "
    "issuecode 股票代码 合约代码",
    "s market asset currency coin stock name code",
)
# What tells apart the instruments that share a symbol, such as the options on one stock.
CONTRACT = _ranks(
    "strike strikeprice expiry expirydate expiration expirationdate maturity contractmonth deliverymonth "
    "right putcall callput cpflag optiontype suffix symsuffix outcome assetid tokenid selectionid 市场代码"
)
VENUE = _ranks("venue exchange", "ex exch exchangeid exchangecode mic publisherid")
SIZE = _ranks("size tradesize", "qty quantity sz tradeqty tradevolume lastsize", "volume vol", "amount")
SIDE = _ranks("side takerside aggressor aggressorside", "direction isbuyermaker type s")
BID_SIZE = _ranks(_each("bid bestbid", _SIZE_ENDINGS) + " bs bidsiz")
ASK_SIZE = _ranks(_each("ask bestask offer", _SIZE_ENDINGS) + " as asksiz ofrsiz")
ROW_TYPE = _ranks(
    "type ticktype eventtype event action msgtype messagetype recordtype datatype mdentrytype field kind"
)
BAR = _ranks("open o openprice", "high h highprice", "low l lowprice", "close c closeprice")

ANY_TIME = frozenset().union(*TIME, *DATE)
ANY_PRICE = frozenset().union(*PRICE, *BID, *ASK, *RESTATED_PRICE, *VAGUE_PRICE)
PLAIN_SYMBOL = frozenset().union(*SYMBOL[:3])
KNOWN_NAMES = ANY_TIME.union(ANY_PRICE, *SYMBOL, *BAR)


def _meaning(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, group in words.items() for word in group.split()}


# The aggressor's side. Databento writes A for a seller, and Binance says whether the buyer was the maker.
SIDES = _meaning(buy="buy b buyer false", sell="sell s seller a true")
# What the price of each type of row is. That of a quote's row or an order's is no tick.
ROW_TYPES = _meaning(
    price="trade tradenb trades last lastprice match lastmatch aggtrade execution print t",
    bid=_each("bid bestbid quotebid", "|best|price|nb") + " b",
    ask=_each("ask offer bestask bestoffer quoteask", "|best|price|nb") + " a",
    none="quote q add cancel modify delete",
)
