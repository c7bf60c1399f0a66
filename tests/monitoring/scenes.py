"""A daemon and its live page in headless Chromium."""

from urllib.parse import urlsplit

from playwright.async_api import expect

from tests.daemons import InProcessDaemon, until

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


class Scene:
    """A feed, a daemon that reads it, and a page."""

    def __init__(self, feed, page):
        self.feed, self.page, self.daemon = feed, page, None

    async def start(self, ticks=(), http=None, file=None, **tables):
        """A later daemon takes the first one's port."""
        listen = urlsplit(self.daemon.url).netloc if self.daemon else "127.0.0.1:0"
        source = {"url": str(file or self.feed.url), "name": "<i>the feed</i>"}
        self.daemon = InProcessDaemon(
            {"source": [source], "http": {"listen": listen, **(http or {})}, **tables}, stay=True
        )
        await self.daemon.ready()
        if ticks:
            await self.send(ticks)

    async def send(self, ticks):
        metrics = self.daemon.daemon.metrics
        wanted = metrics.filtered + len(ticks)
        await self.feed.send(ticks)
        await until(lambda: metrics.filtered == wanted)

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

    async def height_of_price_line(self):
        return await self.page.evaluate(HEIGHT_OF_PRICE_LINE)

    async def ticks_in_sight(self):
        return int((await self.page.text_content("#in-view")).split()[0].replace(",", ""))

    async def shows_ticks(self, fewest, most):
        """Wait until so many are in sight, and all are drawn."""

        async def is_so():
            is_whole = "drawn" not in await self.page.text_content("#in-view")
            return is_whole and fewest <= await self.ticks_in_sight() <= most

        await until(is_so, f"{fewest} to {most} ticks to be in sight")

    async def point_at(self, share):
        """The place in the window of a point in the price's chart, at a share of its width."""
        box = await self.page.locator("#price-chart .u-over").bounding_box()
        return box["x"] + share * box["width"], box["y"] + box["height"] / 2

    async def swipe(self, *fingers):
        """Each finger goes from one share of the chart's width to another."""
        session = await self.page.context.new_cdp_session(self.page)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 4]):
            places = [await self.point_at(start + (end - start) * step / 4) for start, end in fingers]
            points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
            await session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        await session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        await session.detach()
