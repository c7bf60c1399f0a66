"""The HTTP routes, and the figures in them."""

import json
import socket
import time
from types import SimpleNamespace

import pandas as pd
import pytest
from msgspec.structs import asdict
from websockets import ConnectionClosed, InvalidStatus

from streamfilter import Filter
from streamfilter.config.schema import HttpConfig, Limits
from streamfilter.monitoring import access, web
from streamfilter.monitoring.metrics import Metrics
from tests.daemons import Watched, until
from tests.peers import expected_messages, viewer, walk

TICKS = walk(2000, ("A", "AB"))
TICKS[1500]["price"] *= 1.5  # A bad print.


@pytest.fixture
async def busy(feed, start_daemon):
    daemon = await start_daemon(feed.url)
    await feed.send(TICKS)
    await daemon.reaches("ticks_filtered_total", len(TICKS))
    return daemon


async def test_metrics_and_status_agree_with_the_estimates(busy):
    scrape, status, estimates = await busy.scrape(), await busy.status(), expected_messages(TICKS)
    judged = [estimate for estimate in estimates if estimate["status"] == "ok"]
    misses = sum(not each["expected_lo"] <= each["observed"] <= each["expected_hi"] for each in judged)
    assert scrape("forecasts_total") == status["forecasts"] == len(judged)
    assert scrape("forecast_misses_total") == status["forecast_misses"] == misses > 0
    for field in (
        "observed",
        "price",
        "price_lo",
        "price_hi",
        "velocity",
        "velocity_lo",
        "velocity_hi",
        "volatility",
    ):
        assert scrape(f"symbol_{field}", symbol="AB") == estimates[-1][field]
    for field in "status", "reason", "price", "velocity", "volatility", "trend", "venue_count":
        assert status["symbols"][1][field] == estimates[-1][field]
    strays = sum(estimate["stray"] > 0.5 for estimate in estimates)
    assert scrape("ticks_stray_total") == scrape("symbol_strays_total") == status["strays"] == strays > 0
    assert 0 < scrape("sampler_efficiency_sum") <= scrape("sampler_efficiency_count") == len(TICKS)
    assert scrape("latency_seconds_bucket", le="+Inf") == sum(status["latency"]["counts"]) == len(TICKS)
    # The ticks are years old.
    assert scrape("feed_lag_seconds_bucket", le="1000.0") == 0
    assert [(each["symbol"], each["seq"]) for each in status["symbols"]] == [("A", 1000), ("AB", 1000)]


async def test_latest_lists_each_symbols_last_estimate(busy):
    async def latest(query=""):
        return json.loads((await busy.get(f"/latest{query}")).text)

    last_a, last_ab = expected_messages(TICKS)[-2:]
    assert await latest() == [last_a, last_ab]
    assert await latest("?symbol=AB") == [last_ab]
    assert await latest("?symbol=AB&symbol=unknown&symbol=A&symbol=AB") == [last_ab, last_a]
    assert await latest("?symbol=") == await latest("?symbol=unknown") == []


async def test_predict_is_the_librarys_from_the_feeds_present(feed, start_daemon):
    daemon, began, tracker = await start_daemon(feed.url), time.time(), Filter()
    await feed.send(TICKS)
    await daemon.reaches("ticks_filtered_total", len(TICKS))
    tracker.run(pd.DataFrame(TICKS[::2]))
    before = (await daemon.get("/latest")).text
    for query, level, horizons in ("", 0.95, [0]), ("&seconds=60&seconds=1.5&level=0.999", 0.999, [60, 1.5]):
        found = json.loads((await daemon.get(f"/predict?symbol=A&symbol=unknown{query}")).text)
        for each, seconds in zip(found, horizons, strict=True):
            assert 0 < each["age"] < time.time() - began
            assert each["time"] == pytest.approx(tracker.time + each["age"] + seconds, rel=0, abs=0.001)
            assert asdict(tracker.predict(each["time"], level=level)).items() <= each.items()
            assert (each["symbol"], each["seq"], each["level"], each["status"]) == ("A", 1000, level, "ok")
    assert [each["symbol"] for each in json.loads((await daemon.get("/predict")).text)] == ["A", "AB"]
    assert (await daemon.get("/latest")).text == before

    for query in (
        "seconds=-1",
        "seconds=",
        "seconds=nan",
        "seconds=1e300",
        "level=95",
        "level=high",
        "level=1",
    ):
        answer = await daemon.get(f"/predict?symbol=unknown&{query}")
        assert answer.code == 400 and query.partition("=")[0] in answer.text
    assert (await daemon.get("/predict?" + "seconds=1&" * 21)).code == 400


async def test_a_symbol_that_has_gone_idle_is_answered_by_name(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"symbol_idle": 0.2})
    await feed.send(TICKS[:1])
    await daemon.reaches("symbols_expired_total", 1)
    assert json.loads((await daemon.get("/latest?symbol=A")).text) == expected_messages(TICKS[:1])
    (prediction,) = json.loads((await daemon.get("/predict?symbol=A")).text)
    assert (prediction["status"], prediction["price"]) == ("warming", TICKS[0]["price"])
    assert json.loads((await daemon.get("/chart?symbol=A")).text)["seq"] == 1
    assert (await daemon.get("/latest")).text == "[]"


async def test_a_new_token_shuts_out_the_old_on_every_route_and_on_an_open_stream():
    def with_token(token):
        return access.Access(HttpConfig(listen="127.0.0.1:0", token=token))

    def bearer(token):
        return {"Authorization": f"Bearer {token}"}

    metrics, client = Metrics(0.95), Watched()
    server = web.Web(with_token("old"), metrics, {}, Limits())
    client.url = await server.start()
    async with viewer(client, additional_headers=bearer("old")) as take:
        server.change_access(with_token("old"))
        await until(lambda: metrics.viewers)
        state = SimpleNamespace(symbol="A", seq=1, usual_gap=0.0, estimate=Filter().update(0.0, 1.0))
        server.show(state, "", metrics.add_source("feed"))
        assert len(await take(1)) == 1
        server.change_access(with_token("new"))
        with pytest.raises(ConnectionClosed):
            await take(1)
    for route in "/latest", "/predict", "/chart", "/status", "/metrics":
        assert [(await client.get(route, bearer(token))).code for token in ("old", "new")] == [401, 200]
    await server.stop()


async def test_history_runs_into_live_estimates_with_no_gap_or_repeat(feed, start_daemon):
    daemon = await start_daemon(feed.url)
    await feed.send(TICKS[:1000])
    await daemon.reaches("ticks_filtered_total", 1000)
    async with viewer(daemon, "?symbol=A&history=1") as with_history, viewer(daemon) as live:
        await feed.send(*TICKS[1000:])
        assert await with_history(1000) == expected_messages(TICKS)[::2]
        assert await live(1000) == expected_messages(TICKS)[1000:]


async def test_history_is_the_latest_of_all_symbols_in_order_and_the_last_of_a_quiet_one(feed, start_daemon):
    daemon, ticks = await start_daemon(feed.url), walk(2, ("B/C",)) + walk(2100, ("A", "AB"))
    await feed.send(ticks)
    await daemon.reaches("ticks_filtered_total", len(ticks))
    messages = expected_messages(ticks)
    async with viewer(daemon, "?history=1") as take:
        assert await take(2000) == messages[-2000:]
    async with viewer(daemon, "?symbol=B%2FC&symbol=A&symbol=AB&history=1") as take:
        assert await take(2001) == messages[1:2] + messages[-2000:]


async def test_viewers_are_capped(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"viewers": 1})
    async with viewer(daemon):
        with pytest.raises(InvalidStatus, match="503"):
            async with viewer(daemon):
                pass


async def test_only_the_files_of_the_page_are_served(feed, start_daemon, tmp_path, monkeypatch):
    (tmp_path / "page").mkdir()
    for name in "page/index.html", "page/app.js", "page/code.py", "outside.js":
        (tmp_path / name).write_text(name)
    monkeypatch.setattr(web, "PAGE", tmp_path / "page")
    daemon = await start_daemon(feed.url)
    page, script = await daemon.get("/"), await daemon.get("/app.js")
    assert (page.text, script.text) == ("page/index.html", "page/app.js")
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert script.headers["Content-Type"].startswith("text/javascript")
    assert {(await daemon.get(path)).code for path in ("/../outside.js", "/code.py", "/nothing")} == {404}
    assert (await daemon.get("/", method="HEAD")).text == ""
    assert (await daemon.get("/", method="DELETE")).code == 405


async def test_a_taken_port_is_an_error_only_if_it_was_chosen(feed, start_daemon, monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(OSError, match=f"cannot listen on {address}"):
            await start_daemon(feed.url, http={"listen": address})
        monkeypatch.setattr(access, "DEFAULT_LISTEN", address)
        daemon = await start_daemon(feed.url, http={"listen": None})
    assert daemon.url.startswith("http://127.0.0.1:")
    assert "is taken" in caplog.text
