"""The live page in headless Chromium, against a real daemon. Every test also fails on a script error, on a
breach of the content security policy, and on any request that leaves the daemon's origin."""

import json
import re
import shutil
import time
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from streamfilter.monitoring import reports, trouble
from tests.daemons import until
from tests.monitoring.markets import Market, run_ahead
from tests.monitoring.scenes import Scene
from tests.peers import Feed, expected_messages, walk

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PATIENCE_MS = 60_000

pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="chromium is not installed"),
    pytest.mark.asyncio(loop_scope="module"),
]
expect.set_options(timeout=PATIENCE_MS)

# The page asks for the status sooner, to keep the tests short.
HURRY = """{
  const later = setTimeout;
  setTimeout = (call, ms, ...rest) => later(call, Math.min(ms, 300), ...rest);
}"""
# The texts that their box, or the window, cuts off.
CUT_OFF = """(selector) => [...document.querySelectorAll(selector)].filter((each) => {
  const range = document.createRange();
  range.selectNodeContents(each);
  const [text, box] = [range, each.closest("td, th, .card")].map((one) => one.getBoundingClientRect());
  return text.width && (text.left < box.left - 1 || text.right > Math.min(box.right + 1, innerWidth));
}).map((each) => each.textContent)"""
# Notes the texts that are drawn on the charts.
NOTE_LABELS = """{
  const { fillText } = CanvasRenderingContext2D.prototype;
  window.labels = new Set();
  CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
    labels.add(text);
    fillText.call(this, text, ...rest);
  };
}"""
# Whether the line or the band of a chart is drawn at a share of its width.
IS_DRAWN_AT = """([chart, share]) => {
  const [canvas, plot] = document.querySelectorAll(`#${chart}-chart :is(canvas, .u-over)`);
  const x = plot.offsetLeft + share * plot.offsetWidth;
  const { data } = canvas.getContext("2d").getImageData(x, 0, 1, plot.offsetHeight);
  return data.some((red, at) => at % 4 === 0 && data[at + 3] > 40 && data[at + 2] > red + 60);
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


def recent(count, symbols=("A",)):
    """A walk whose ticks are not late, however slow the test."""
    ticks = walk(count, symbols)
    shift = time.time() + 60 - ticks[0]["time"]
    return [tick | {"time": tick["time"] + shift} for tick in ticks]


@pytest_asyncio.fixture(loop_scope="module")
async def scene(browser):
    urls, errors = [], []
    async with AsyncExitStack() as at_exit:
        feed = await at_exit.enter_async_context(Feed())
        page = await browser.new_page(viewport={"width": 1100, "height": 700}, has_touch=True)
        page.set_default_timeout(PATIENCE_MS)
        await page.add_init_script(HURRY + NOTE_LABELS)
        page.on("request", lambda request: urls.append(request.url))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        scene = Scene(feed, page)
        at_exit.push_async_callback(lambda: scene.daemon.stop())
        at_exit.push_async_callback(page.close)
        yield scene
    assert not errors
    assert {urlsplit(url).netloc for url in urls} == {urlsplit(scene.daemon.url).netloc}


async def test_it_opens_with_history_then_moves_and_marks_a_jump(scene):
    ticks = recent(400)
    for index, tick in enumerate(ticks):
        tick["price"] = round(100 + index / 500 + 0.03 * (-1) ** index + 3 * (index >= 380), 3)
        # The jump comes in a sweep of trades that share a time.
        tick["time"] = ticks[min(index, 375)]["time"]
    estimates = expected_messages(ticks)
    await scene.start(ticks[:370])
    await scene.open_symbol()
    await scene.shows(state="Live", in_view="370 ticks", tick="tick 370 ")
    for chart in "price", "velocity":
        assert await scene.pixels(chart, chart) > 200, "the line"
        assert await scene.pixels(chart, chart, solid=False) > 2000, "the band"
    assert await scene.pixels("price", "tick") > 200
    before, rings = await scene.picture(), await scene.pixels("price", "jump")

    await scene.feed.send(*ticks[370:])
    jumps = sum((each["jump"] or 0) > 0.5 and each["stray"] <= 0.5 for each in estimates)
    assert jumps
    await scene.shows(tick="tick 400 ", in_view=f"400 ticks, {jumps} jump")
    assert await scene.picture() != before
    assert await scene.pixels("price", "jump") > rings
    for field in "price", "velocity":
        assert abs(await scene.number(field) - estimates[-1][field]) < estimates[-1][f"{field}_sd"] / 4

    await scene.page.select_option("#span", "200")
    await scene.shows(in_view="200 ticks")


async def test_it_marks_the_trend(scene):
    ticks = recent(900)
    for index, tick in enumerate(ticks):
        tick["price"] += 0.01 * max(index - 500, 0)
    await scene.start(ticks[:450])
    await scene.open_symbol()
    await scene.shows(in_view="450 ticks", trend="flat", venue_count="1 venue")
    assert await scene.pixels("velocity", "up") == 0
    await scene.send(ticks[450:])
    await scene.shows(tick="tick 900 ", trend="up", in_view="500 ticks")
    assert await scene.pixels("velocity", "up") > 100


async def test_an_outvoted_venues_ticks_are_marked_and_named_and_leave_the_axis_alone(scene):
    ticks = Market("FLAKY").until_now()
    await scene.start(ticks)
    await scene.open_symbol("FLAKY")
    await scene.shows(in_view="from <i>flaky</i>", venues="<i>flaky</i> outvoted", venue_count="2 venues")
    assert await scene.pixels("price", "stray") > 500
    assert await scene.page.evaluate("labels.has('<i>flaky</i>')")
    assert await scene.height_of_price_line() > 0.4
    (entry,) = (await scene.daemon.status())["symbols"]
    for venue in entry["venues"]:
        await scene.shows(venues=f"weight {venue['weight']:.0%}offset ")

    await scene.page.focus("#price-chart")
    for _ in range([tick["venue"] for tick in reversed(ticks)].index("<i>flaky</i>") + 1):
        await scene.page.keyboard.press("ArrowLeft")
    await scene.shows(picked="from <i>flaky</i>, set aside as a stray")


async def test_the_latest_price_stays_while_a_past_tick_is_read_by_mouse_or_tap(scene):
    ticks = recent(500)
    for index, tick in enumerate(ticks):
        tick["price"] += index / 100
    await scene.start(ticks[:400])
    await scene.open_symbol()
    await scene.shows(in_view="400 ticks")
    for read, sent in (scene.page.mouse.move, 400), (scene.page.touchscreen.tap, 450):
        await read(*await scene.point_at(0.05))
        await scene.send(ticks[sent : sent + 50])
        await scene.shows(tick=f"Latest: tick {sent + 50} ", picked="Past tick, ")
        seq, price = re.search(
            r"Tick (\d+) .*Price ([\d.]+)", await scene.page.text_content("#picked")
        ).groups()
        assert int(seq) < 50 and float(price) == pytest.approx(ticks[int(seq) - 1]["price"], abs=0.1)
        assert await scene.number("price") == pytest.approx(ticks[sent + 49]["price"], abs=0.1)
        await scene.page.mouse.move(0, 0)
    await scene.page.touchscreen.tap(*await scene.point_at(0.5))
    await expect(scene.page.locator("#picked")).not_to_contain_text(f"Tick {seq} ")


async def test_symbols_in_trouble_come_first_with_the_reason_and_doubt_shows_on_the_chart(scene, monkeypatch):
    market = Market("A", "LATE", "STUCK", "Z")
    await scene.start(market.until_now())
    await scene.open()
    await scene.shows(state="2 in trouble", notice="Of 4 symbols: 1 doubtful, 1 late.")
    await scene.lists_first("STUCK", "LATE", "A", "Z")
    market.stop("Z")

    async def has_one_stale():
        await scene.send(market.until_now())
        notes = "|".join(await scene.column("flag"))
        return re.fullmatch(r"doubtful: stuck\|stale for \d+ s\|2 min late\|", notes)

    with monkeypatch.context() as sooner:
        sooner.setattr(trouble, "SILENT_GAPS", 3)
        await until(has_one_stale)
        await scene.lists_first("STUCK", "Z", "LATE", "A")
    rows = scene.page.locator("#rows tr")
    *troubled, sound = await rows.evaluate_all(
        "(rows) => rows.map((row) => getComputedStyle(row).background)"
    )
    assert sound not in troubled[:2]

    await scene.open_symbol("STUCK")
    await scene.shows(state="Doubtful", notice="has stood still", doubt="doubtful: stuck")
    await scene.page.wait_for_function("() => labels.has('doubtful: stuck')")
    await scene.open_symbol("LATE")
    await scene.shows(state="Late", notice="are 2 min old when they arrive")


async def test_a_whole_replay_shows_and_zooms_to_single_ticks_by_mouse_touch_and_keys(scene, tmp_path):
    lines = [f"{tick['time']},{tick['price']}" for tick in walk(12_000)]
    (tmp_path / "A.csv").write_text("\n".join(["time,price", *lines]))
    await scene.start(file=tmp_path / "A.csv")
    await until(lambda: scene.daemon.daemon.metrics.sources[0].finished)
    page = scene.page

    async def shows_all():
        await scene.shows(state="Ended", in_view="12,000 ticks, of which")
        await expect(page.locator("#latest")).to_be_hidden()

    await scene.open_symbol()
    await shows_all()
    await page.mouse.move(*await scene.point_at(0.1))
    await page.mouse.down()
    await page.mouse.move(*await scene.point_at(0.2), steps=2)
    await page.mouse.up()
    await scene.shows_ticks(1000, 1400)
    await scene.shows(past="Showing the past")
    await page.mouse.wheel(0, -1300)
    await scene.shows_ticks(2, 40)
    await page.wait_for_url(re.compile("&from="))
    await page.reload()
    await scene.shows_ticks(2, 1400)
    await page.dblclick("#price-chart .u-over")
    await shows_all()
    await page.mouse.move(0, 0)

    for _ in range(3):
        await scene.swipe((0.45, 0.1), (0.55, 0.9))
    await scene.shows_ticks(2, 100)
    stretch = await page.text_content("#past")
    await scene.swipe((0.2, 0.8))
    await expect(page.locator("#past")).not_to_have_text(stretch)
    await page.tap("#latest")
    await shows_all()

    await page.focus("#price-chart")
    for key in "+" * 10:
        await page.keyboard.press(key)
    await scene.shows_ticks(2, 40)
    await page.keyboard.press("Home")
    await page.wait_for_function("() => document.getElementById('past').textContent.includes(':13:2')")
    await scene.shows_ticks(2, 40)
    read = []

    async def steps_past_the_edge():
        await page.keyboard.press("ArrowRight")
        await page.evaluate("new Promise(requestAnimationFrame)")
        read.append(int(re.search(r"Tick (\d+)", await page.text_content("#picked"))[1]))
        return read[-1] == 20

    await until(steps_past_the_edge)
    assert set(read) == set(range(1, 21))
    await page.keyboard.press("Escape")
    await shows_all()
    await page.select_option("#span", "10000")
    await scene.shows(in_view="10,000 ticks")


async def test_the_focus_stays_on_a_row_that_moves_and_goes_to_the_chart_and_back(scene):
    def prices(**given):
        return [{"symbol": symbol, "price": price} for symbol, price in given.items() for _ in range(20)]

    await scene.start(prices(A=1.0, B=2.0, C=3.0))
    await scene.open("#sort=price")
    await scene.lists_first("A", "B", "C")
    link = scene.page.get_by_role("link", name="C", exact=True)
    await link.focus()
    for price, order in (0.5, "CAB"), (9.0, "ABC"):
        await scene.send(prices(C=price))
        await scene.lists_first(*order)
        await expect(link).to_be_focused()
    await scene.page.keyboard.press("Enter")
    await expect(scene.page.locator("#price-chart")).to_be_focused()
    await scene.page.keyboard.press("Tab")
    await expect(scene.page.locator("#velocity-chart")).to_be_focused()
    await scene.page.go_back()
    await expect(link).to_be_focused()


async def test_nothing_is_drawn_across_an_outage(scene):
    ticks = recent(400)
    for tick in ticks[:200]:
        tick["time"] -= 60
    await scene.start(ticks)
    await scene.open_symbol()
    await scene.shows(in_view="400 ticks")
    for chart in "price", "velocity":
        drawn = [await scene.page.evaluate(IS_DRAWN_AT, [chart, share]) for share in (0.15, 0.4, 0.6, 0.9)]
        assert drawn == [True, False, False, True]
    assert await scene.page.evaluate("labels.has('no ticks')")


async def test_the_overview_sorts_searches_and_scrolls_a_thousand_symbols(scene):
    ticks = [{"symbol": f"S{number}", "price": 5000.0 - number} for number in range(1000)]
    await scene.start(ticks + recent(400, ["Warm"]))
    await scene.open()
    await scene.shows(listed="1,001 symbols", state="Live")
    await scene.lists_first("S0", "S1", "S2")
    assert len(await scene.column("symbol")) <= 100

    async def scrolls_on():
        await scene.page.evaluate("document.getElementById('scroller').scrollTop = 1e6")
        return await scene.page.locator("#rows a", has_text="S299").count()

    await until(scrolls_on)

    for first in ("S0", "S1"), ("Warm", "S999"):
        await scene.page.get_by_role("button", name="Price").click()
        await scene.lists_first(*first)
    (last,) = json.loads((await scene.daemon.get("/latest?symbol=Warm")).text)
    for field in "velocity", "volatility":
        shown = float((await scene.column(field))[0].replace("−", "-"))
        assert shown == pytest.approx(1e4 * last[field] / last["price"], abs=0.006)
    assert (await scene.column("trend"))[1] == "warming"

    volatility = (await scene.column("volatility"))[0]
    await scene.shows(main="Volatility bp/√s")
    await scene.page.click("#rows a >> nth=0")
    await scene.shows(volatility=f"volatility {volatility} bp/√s")
    await scene.page.click("#back")

    await scene.page.fill("#search", "s99")
    await scene.page.reload()
    await scene.shows(listed="11 of 1,001 symbols")
    await scene.lists_first("S999", "S998")
    await scene.page.locator("#rows .age").first.click()
    await scene.shows(in_view="1 tick,")
    assert await scene.page.title() == "S999 · streamfilter"
    await scene.page.go_back()
    await scene.lists_first("S999", "S998")


async def test_the_figures_are_the_daemons(scene):
    await scene.start(recent(900, "AB"), filter={"level": 0.8})
    metrics = scene.daemon.daemon.metrics
    await scene.open()
    await scene.shows(rate_detail="2 symbols\n900 ticks")
    # A median about halfway through the bucket from 200 to 300 µs, and a p99 halfway from 10 to 20 ms.
    for seconds in [250e-6] * 98 + [15e-3] * 2:
        metrics.latency.observe(seconds)
    await scene.feed.send("junk")
    await scene.shows(
        latency="251 µs",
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
        for tick in recent(20 + number, [symbol])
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
    await scene.open("#symbol=btcusd")
    await scene.shows(state="Unknown symbol", notice="Did you mean BTC/USD?")
    await scene.open("#symbol=<b>unknown</b>")
    await scene.shows(notice="no estimate for a symbol named <b>unknown</b>. Check the name")
    assert await scene.page.locator("b, i, img:not(h1 img)").count() == 0


async def test_it_reconnects_and_keeps_only_the_history_that_still_holds(scene, tmp_path):
    ticks, state = recent(300), {"directory": tmp_path}
    await scene.start(ticks[:250], state=state)
    await scene.open_symbol()
    await scene.shows(state="Live", in_view="250 ticks")
    await scene.daemon.stop()
    await scene.shows(state="Reconnecting", notice="does not answer")
    await scene.start(ticks[250:], state=state)
    await scene.shows(state="Live", tick="tick 300 ", in_view="300 ticks")
    await expect(scene.page.locator("#notice")).to_be_hidden()

    await scene.daemon.stop()
    await scene.start(ticks[:7])
    await scene.shows(state="Warming up", tick="tick 7 ", in_view=re.compile("^7 ticks"))


async def test_it_says_when_ticks_stop_and_when_the_source_is_down(scene, monkeypatch):
    await scene.start(recent(250))
    await scene.open()
    await scene.shows(state="Live")
    with monkeypatch.context() as later:
        run_ahead(later, reports, seconds=3600)
        await scene.shows(state="Stale", rows="stale for 1 h")
        await scene.open_symbol()
        await scene.shows(state="Stale", notice="No new tick of A for 1 h")
    await scene.send([{"symbol": "A", "price": 100.0}])
    await scene.shows(state="Live", tick="tick 251 ")
    await scene.feed.__aexit__()
    await scene.shows(notice="Not connected: <i>the feed</i>", links="Source, down")


async def test_a_form_signs_in_at_a_charts_address_and_again_when_the_token_changes(scene):
    page = scene.page
    await scene.start(walk(10), http={"token": "open-sesame"})
    assert (await scene.open("#symbol=A")).status == 401
    for wrong in "close-sesame", "sésame 円":
        await page.get_by_label("Token").fill(wrong)
        await page.keyboard.press("Enter")
        await scene.shows(problem="not the token")
    await page.get_by_label("Token").fill("open-sesame")
    await page.get_by_role("button", name="Sign in").click()
    await scene.shows(in_view="10 ticks")
    assert "sesame" not in page.url + await page.content()

    assert not await scene.daemon.reload(http=scene.daemon.config["http"] | {"token": "another"})
    await expect(page.get_by_label("Token")).to_be_visible()
    await scene.open("?token=another#symbol=A")
    await scene.shows(in_view="10 ticks")
    assert "another" not in page.url


async def test_it_follows_the_colour_scheme_and_cuts_nothing_off_on_a_phone(scene):
    long = "A_VERY_LONG_SYMBOL_" * 6
    small = [{"symbol": f"P{price}", "price": price} for price in (0.00000813, 0.0000123, -1234567890.12)]
    await scene.start(recent(300, [long]) + small)
    await scene.send(Market("FLAKY").until_now())
    await scene.open_symbol(long)
    await scene.shows(in_view="300 ticks", name=long)
    for scheme, is_light in ("light", True), ("dark", False):
        await scene.page.emulate_media(color_scheme=scheme)
        background = await scene.page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(background[4:].split(",")[0]) > 128) == is_light
        await until(lambda: scene.pixels("price", "price"), "the chart to take the scheme's colours")

    for width in 390, 320:
        await scene.page.set_viewport_size({"width": width, "height": 640})
        await scene.open_symbol(long)
        await scene.shows(name=long, in_view=" ticks")
        await scene.page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        assert (await scene.page.locator("#price-chart .u-over").bounding_box())["width"] > 180
        assert not await scene.page.evaluate(CUT_OFF, ".heading *, .caption *")
        await scene.page.click("#back")
        await scene.shows(rows="<i>flaky</i> outvoted")
        assert {"0.00000813000", "0.0000123000"} <= set(await scene.column("price"))
        assert not await scene.page.evaluate(CUT_OFF, "#rows a, #rows .flag, #rows td")
