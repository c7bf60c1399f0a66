"""What the demo prints: where things are, then the estimates that a subscriber to the broker gets."""

import asyncio
import json
import shlex
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

from rich.console import Console
from rich.live import Live
from rich.text import Text

from streamfilter.demo.market import INSTRUMENTS

Message = dict[str, Any]

_EXAMPLE = Path(__file__).parents[2] / "examples" / "subscriber.py"
_LINE = "{:<10} {:>5} {:>8} {:>20} {:>15} {:>6} {}"
_HEADING = _LINE.format("symbol", "seq", "tick", "price", "velocity, bp/s", "venues", "trend")
_DECIMALS = {instrument.symbol: instrument.decimals for instrument in INSTRUMENTS}
# A tick is called a stray or a jump if that is more likely than not.
_SHOWN_ABOVE = 0.5
_BASIS_POINT = 1e-4
_REDRAW_SECONDS = 0.1


def directions(page_url: str, broker_port: int, topics: str) -> str:
    # Only a checkout has the example.
    python, example = (_nearby(Path(sys.executable)), _nearby(_EXAMPLE))
    if not _EXAMPLE.exists():
        python, example = "python", "examples/subscriber.py"
    needs = "" if find_spec("aiomqtt") else f"{python} -m pip install aiomqtt && "
    return (
        "Simulated websocket feed -> streamfilter -> MQTT broker -> here. Ctrl-C stops.\n\n"
        f"  Live page  {page_url}/\n"
        f"  Metrics    {page_url}/metrics\n"
        f"  Subscribe  {needs}{python} {example} --port {broker_port}\n"
        f"         or  mosquitto_sub -h 127.0.0.1 -p {broker_port} -t '{topics}'\n"
    )


async def show(payloads: asyncio.Queue[bytes]) -> NoReturn:
    """On a terminal, a table of each symbol's latest estimate. Elsewhere, a line for each new estimate."""
    console = Console()
    if console.is_interactive:
        await _show_table(payloads, console)
    since = time.time()
    print(_HEADING, flush=True)
    while True:
        message = json.loads(await payloads.get())
        if message["time"] >= since:
            print(_line(message), flush=True)


async def _show_table(payloads: asyncio.Queue[bytes], console: Console) -> NoReturn:
    latest: dict[str, Message] = {}
    with Live(console=console, auto_refresh=False) as live:
        while True:
            while not payloads.empty():
                message = json.loads(payloads.get_nowait())
                latest[message["symbol"]] = message
            lines = [_HEADING, *(_line(latest[symbol]) for symbol in sorted(latest))]
            live.update(Text("\n".join(lines)), refresh=True)
            await asyncio.sleep(_REDRAW_SECONDS)


def _line(message: Message) -> str:
    return _LINE.format(*_cells(message)).rstrip()


def _cells(message: Message) -> tuple[str, ...]:
    decimals = _DECIMALS.get(message["symbol"], 4)
    tick = message["symbol"], str(message["seq"]), f"{message['observed']:.{decimals}f}"
    if message["status"] == "warming":
        return *tick, "warming", "", str(message["venue_count"]), ""
    price = _with_band(message, "price", "", decimals + 1, unit=1.0)
    velocity = _with_band(message, "velocity", "+", decimals=3, unit=_BASIS_POINT * message["price"])
    remark = next((kind for kind in ("stray", "jump") if (message[kind] or 0) > _SHOWN_ABOVE), "")
    if message["reason"]:
        velocity, remark = f"doubtful: {message['reason']}", ""
    return *tick, price, velocity, str(message["venue_count"]), f"{message['trend']} {remark}"


def _with_band(message: Message, field: str, sign: str, decimals: int, unit: float) -> str:
    half_width = (message[f"{field}_hi"] - message[f"{field}_lo"]) / 2 / unit
    return f"{message[field] / unit:{sign}.{decimals}f} +/-{half_width:.{decimals}f}"


def _nearby(path: Path) -> str:
    here = Path.cwd()
    return shlex.quote(str(path.relative_to(here) if path.is_relative_to(here) else path))
