"""The live page in headless Chromium, against a real daemon. Every test also fails on a script error, on a
breach of the content security policy, and on any request that leaves the daemon's origin."""

import json
import re
import shutil
import time
from contextlib import AsyncExitStack
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from streamfilter.monitoring import reports
from tests.daemons import InProcessDaemon, until
from tests.peers import Feed, expected_messages, walk

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PATIENCE_MS = 60_000

pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="chromium is not installed"),
    pytest.mark.asyncio(loop_scope="module"),
]
expect.set_options(timeout=PATIENCE_MS)

# The page's polls and retries come sooner, to keep the tests short.
HURRY = "{ const wait = setTimeout; setTimeout = (call, ms, ...rest) => wait(call, ms / 5, ...rest); }"
# How many of a chart's pixels have one of the style sheet's colours, solid or see-through.
COUNT_PIXELS = """([chart, name, solid]) => {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const canvas = document.querySelector(`#${chart}-chart canvas`);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let found = 0;
  for (let at = 0; at < data.length; at += 4) {
    const isColour = wanted.every((value, channel) => Math.abs(data[at + channel] - value) < 8);
    found += isColour && (solid ? data[at + 3] > 200 : data[at + 3] > 40 && data[at + 3] < 70);
  }
  return found;
}"""
# The share of the chart's rows of pixels in which the price's line appears.
HEIGHT_OF_PRICE_LINE = """() => {
  const canvas = document.querySelector("#price-chart canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const rows = new Set();
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 2] > data[at] + 100 && data[at + 3] > 100) rows.add(Math.floor(at / 4 / canvas.width));
  }
  return rows.size / canvas.height;
}"""
CHARTS_LINE_UP = (
    "() => new Set([...document.querySelectorAll('.u-over')].map((plot) => plot.offsetLeft)).size === 1"
)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=CHROMIUM, args=[LOOPBACK_ONLY])
        yield chromium
        await chromium.close()


class Scene:
    """A feed, a daemon that reads it, and a page."""

    def __init__(self, feed, page):
        self.feed, self.page, self.daemon = feed, page, None

    async def start(self, ticks=(), http=None, **tables):
        """A later daemon takes the first one's port."""
        listen = urlsplit(self.daemon.url).netloc if self.daemon else "127.0.0.1:0"
        source = {"url": self.feed.url, "name": "<i>the feed</i>"}
        self.daemon = InProcessDaemon(
            {"source": [source], "http": {"listen": listen, **(http or {})}, **tables}
        )
        await self.daemon.ready()
        if ticks:
            await self.feed.send(ticks)
            await until(lambda: self.daemon.daemon.metrics.filtered == len(ticks))

    async def open(self, suffix=""):
        return await self.page.goto(f"{self.daemon.url}/{suffix}")

    async def open_symbol(self, symbol="A"):
        await self.open(f"#symbol={symbol}")

    async def column(self, name):
        """The overview's cells that exist, from the top."""
        return await self.page.locator(
            "#rows a" if name == "symbol" else f"#rows .{name}"
        ).all_text_contents()

    async def lists_first(self, *symbols):
        async def is_so():
            return tuple((await self.column("symbol"))[: len(symbols)]) == symbols

        await until(is_so, f"{symbols} to be listed first")

    async def shows(self, **texts):
        for name, text in texts.items():
            await expect(self.page.locator(f"#{name.replace('_', '-')}")).to_contain_text(text)

    async def number(self, name):
        return float((await self.page.text_content(f"#{name}")).replace("−", "-"))

    async def pixels(self, chart, colour, solid=True):
        return await self.page.evaluate(COUNT_PIXELS, [chart, colour, solid])

    async def picture(self):
        return await self.page.evaluate("document.querySelector('#price-chart canvas').toDataURL()")


@pytest_asyncio.fixture(loop_scope="module")
async def scene(browser):
    urls, errors = [], []
    async with AsyncExitStack() as at_exit:
        feed = await at_exit.enter_async_context(Feed())
        page = await browser.new_page(viewport={"width": 1100, "height": 700})
        page.set_default_timeout(PATIENCE_MS)
        await page.add_init_script(HURRY)
        page.on("request", lambda request: urls.append(request.url))
        page.on("websocket", lambda socket: urls.append(socket.url))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        scene = Scene(feed, page)
        at_exit.push_async_callback(lambda: scene.daemon.stop())
        at_exit.push_async_callback(page.close)
        yield scene
    assert not errors
    assert {urlsplit(url).netloc for url in urls} == {urlsplit(scene.daemon.url).netloc}


async def test_it_opens_with_history_then_moves_and_marks_a_jump(scene):
    ticks = walk(400)
    for index, tick in enumerate(ticks):
        tick["price"] = round(100 + index / 500 + 0.03 * (-1) ** index + 3 * (index >= 380), 3)
        # The jump comes in a sweep of trades that share a time.
        tick["time"] = ticks[min(index, 375)]["time"]
    estimates = expected_messages(ticks)
    await scene.start(ticks[:370])
    await scene.open_symbol()
    await scene.shows(state="Live", in_view="370 ticks", tick="Tick 370 ")
    for chart in "price", "velocity":
        assert await scene.pixels(chart, chart) > 200, "the line"
        assert await scene.pixels(chart, chart, solid=False) > 2000, "the band"
    assert await scene.pixels("price", "tick") > 200
    before, rings = await scene.picture(), await scene.pixels("price", "jump")

    await scene.feed.send(*ticks[370:])
    jumps = sum((each["jump"] or 0) > 0.5 and each["stray"] <= 0.5 for each in estimates)
    assert jumps
    await scene.shows(tick="Tick 400 ", in_view=f"400 ticks, {jumps} jump")
    assert await scene.picture() != before
    assert await scene.pixels("price", "jump") > rings
    for field in "price", "velocity":
        assert abs(await scene.number(field) - estimates[-1][field]) < estimates[-1][f"{field}_sd"] / 4

    await scene.page.select_option("#span", "200")
    await scene.shows(in_view="200 ticks")
    await scene.page.hover("#velocity-chart .u-over", position={"x": 0.1, "y": 20})
    await scene.shows(tick="Tick 201 ")


async def test_it_marks_strays_and_the_trend_and_lists_the_venues(scene):
    ticks = [tick | {"venue": ("<i>one</i>", "two")[index % 2]} for index, tick in enumerate(walk(900))]
    for index, tick in enumerate(ticks):
        tick["price"] += 0.01 * max(index - 500, 0)
    ticks[-20]["price"] *= 2
    await scene.start(ticks[:450])
    await scene.open_symbol()
    await scene.shows(in_view="450 ticks", trend="flat", volatility="volatility 0.0")
    assert await scene.pixels("velocity", "up") == 0
    crosses = await scene.pixels("price", "stray")

    await scene.feed.send(ticks[450:])
    await scene.shows(tick="Tick 900 ", trend="up")
    await expect(scene.page.locator("#in-view")).to_have_text(re.compile(r", [1-9]\d* stray"))
    assert await scene.pixels("price", "stray") > crosses
    assert await scene.pixels("velocity", "up") > 100
    assert await scene.page.evaluate(HEIGHT_OF_PRICE_LINE) > 0.5, "the stray must not stretch the axis"
    (entry,) = (await scene.daemon.status())["symbols"]
    for venue in entry["venues"]:
        await scene.shows(venues=f"{venue['venue']}weight {venue['weight']:.0%}offset ")
    assert len(entry["venues"]) == 2


async def test_the_overview_sorts_searches_and_scrolls_a_thousand_symbols(scene):
    ticks = [{"symbol": f"S{number}", "time": 1.0, "price": 5000.0 - number} for number in range(1000)]
    await scene.start(ticks + walk(400, ["Warm"]))
    await scene.open()
    await scene.shows(listed="1,001 symbols", state="Live")
    await scene.lists_first("S0", "S1", "S2")
    assert len(await scene.column("symbol")) < 60
    await scene.page.evaluate("document.getElementById('scroller').scrollTop = 1e6")
    await expect(scene.page.get_by_role("link", name="Warm")).to_be_in_viewport()

    for first in ("S0", "S1"), ("Warm", "S999"):
        await scene.page.get_by_role("button", name="Price").click()
        await scene.lists_first(*first)
    (last,) = json.loads((await scene.daemon.get("/latest?symbol=Warm")).text)
    for field in "velocity", "volatility":
        shown = float((await scene.column(field))[0].replace("−", "-"))
        assert shown == pytest.approx(1e4 * last[field] / last["price"], abs=0.006)
    assert (await scene.column("trend"))[1] == "warming"

    await scene.page.fill("#search", "s99")
    await scene.shows(listed="11 of 1,001 symbols")
    await scene.lists_first("S999", "S998")
    await scene.page.locator("#rows .age").first.click()
    await scene.shows(in_view="1 tick,")
    assert await scene.page.title() == "S999 · streamfilter"
    await scene.page.go_back()
    await scene.lists_first("S999", "S998")


async def test_the_figures_are_the_daemons(scene):
    await scene.start(walk(900, "AB"), filter={"level": 0.8})
    metrics = scene.daemon.daemon.metrics
    await scene.open()
    await scene.shows(rate_detail="2 symbols\n900 ticks")
    # A median halfway through the bucket from 200 to 300 µs, and a p99 halfway from 10 to 20 ms.
    for seconds in [250e-6] * 98 + [15e-3] * 2:
        metrics.latency.observe(seconds)
    await scene.feed.send("junk")
    await scene.shows(
        latency="250 µs",
        latency_detail="p99 15 ms",
        coverage=f"{1 - metrics.forecast_misses / metrics.forecasts:.1%}",
        coverage_detail="The aim is 80%",
        links="<i>the feed</i>Source, connected\n1 tick dropped: not_json",
    )
    await expect(scene.page.locator("#rate")).to_have_text("0/s")
    await scene.feed.send(walk(300, "C"))
    await expect(scene.page.locator("#rate")).not_to_have_text("0/s")


async def test_any_symbol_at_any_scale_can_be_chosen_and_stays_text(scene):
    scales = {
        "<img src=x onerror=alert(1)>": 1,
        "BTC/USD": 1e3,
        "a+b  &c=%41": 1e-11,
        "#": -1,
        "円 ../x": 1e25,
    }
    ticks = [
        tick | {"price": tick["price"] * scale}
        for number, (symbol, scale) in enumerate(scales.items())
        for tick in walk(20 + number, [symbol])
    ]
    await scene.start()
    await scene.open()
    await scene.shows(state="Waiting", notice="No tick has come yet")
    await scene.feed.send(ticks)
    await scene.shows(listed="5 symbols")
    assert sorted(await scene.column("symbol")) == sorted(scales)
    assert await scene.page.locator("img:not(h1 img)").count() == 0
    await scene.page.get_by_role("link", name="&c=%41").click()
    await scene.shows(in_view="22 ticks")
    for number, (symbol, scale) in enumerate(scales.items()):
        await scene.page.select_option("#symbol", value=symbol)
        await scene.shows(in_view=f"{20 + number} ticks", state="Warming up")
        assert await scene.number("price") == pytest.approx(100 * scale, rel=0.01, abs=0)
        assert await scene.pixels("price", "price") > 200
        await scene.page.wait_for_function(CHARTS_LINE_UP)
    assert sorted(await scene.page.locator("#symbol option").all_text_contents()) == sorted(scales)

    await scene.page.reload()
    await scene.shows(in_view="24 ticks")
    await scene.open("#symbol=<b>unknown</b>")
    await scene.shows(notice="No tick of <b>unknown</b> has come yet", in_view="0 ticks")
    assert await scene.page.locator("b, i, img:not(h1 img)").count() == 0


async def test_it_reconnects_and_keeps_only_the_history_that_still_holds(scene, tmp_path):
    ticks, state = walk(300), {"directory": tmp_path}
    await scene.start(ticks[:250], state=state)
    await scene.open_symbol()
    await scene.shows(state="Live", in_view="250 ticks")
    await scene.daemon.stop()
    await scene.shows(state="Reconnecting", notice="does not answer")
    await scene.start(ticks[250:], state=state)
    await scene.shows(state="Live", tick="Tick 300 ", in_view="300 ticks")
    await expect(scene.page.locator("#notice")).to_be_hidden()

    await scene.daemon.stop()
    await scene.start(ticks[:7])
    await scene.shows(state="Warming up", tick="Tick 7 ")
    assert (await scene.page.text_content("#in-view")).startswith("7 ticks")


async def test_a_stream_that_goes_silent_is_replaced(scene):
    await scene.start(walk(20))
    # The first socket opens and then carries nothing, like one cut off with no word.
    sockets = []

    def relay(socket):
        if sockets:
            socket.connect_to_server()
        sockets.append(socket)

    await scene.page.route_web_socket("**/stream?*", relay)
    await scene.open_symbol()
    await scene.shows(in_view="20 ticks")
    assert len(sockets) > 1


async def test_it_says_when_ticks_stop_and_when_the_source_is_down(scene, monkeypatch):
    ticks = walk(251)
    await scene.start(ticks[:250])
    await scene.open_symbol()
    await scene.shows(state="Live")
    with monkeypatch.context() as later:
        later.setattr(reports, "time", SimpleNamespace(time=lambda: time.time() + 3600))
        await scene.shows(state="Stale", notice="No tick of A for 1 h")
    await scene.feed.send(ticks[250])
    await scene.shows(state="Live", tick="Tick 251 ")
    await scene.feed.__aexit__()
    await scene.shows(notice="Not connected: <i>the feed</i>", links="Source, down")


async def test_a_token_opens_it_and_leaves_the_address(scene):
    await scene.start(walk(10), http={"token": "open-sesame"})
    assert (await scene.open()).status == 401
    await scene.open("?token=open-sesame#symbol=A")
    await scene.shows(in_view="10 ticks")
    assert "sesame" not in scene.page.url + await scene.page.content()
    await scene.page.context.clear_cookies()
    await scene.shows(state="Signed out", notice="?token=")


async def test_it_follows_the_colour_scheme_and_fits_a_phone(scene):
    await scene.start(walk(300, ["A_VERY_LONG_SYMBOL_" * 6]))
    await scene.open()
    await scene.page.click("#rows .price")
    await scene.shows(in_view="300 ticks")
    for scheme, is_light in ("light", True), ("dark", False):
        await scene.page.emulate_media(color_scheme=scheme)
        background = await scene.page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(background[4:].split(",")[0]) > 128) == is_light
        await until(lambda: scene.pixels("price", "price"), "the chart to take the scheme's colours")

    await scene.page.set_viewport_size({"width": 340, "height": 640})

    async def fits():
        return await scene.page.evaluate("document.documentElement.scrollWidth") <= 340

    await until(fits, "the page to fit")
    assert (await scene.page.locator("#price-chart .u-over").bounding_box())["width"] > 200
    await scene.page.click("#back")
    await expect(scene.page.locator("#scroller")).to_be_visible()
    assert await fits()
