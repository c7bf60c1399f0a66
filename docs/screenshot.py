"""Make docs/demo.png again, from the demo's live page. It needs chromium on PATH.

.venv/bin/python docs/screenshot.py
"""

import io
import shutil
import subprocess
import sys
import threading
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

DEMO = [sys.executable, "-m", "streamfilter", "demo", "--http", "127.0.0.1:0"]
SYMBOL = "SIM-BTC"
# The demo's flaky venue goes wrong within a minute. The picture shows it so long afterwards.
OUTVOTED_MS = 15_000


def photograph(url: str) -> bytes:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 700})
        page.goto(f"{url}#symbol={SYMBOL}")
        # It also went wrong in the ticks with which the demo begins.
        page.wait_for_timeout(OUTVOTED_MS)
        page.locator("#venues", has_text="outvoted").wait_for(timeout=120_000)
        page.wait_for_timeout(OUTVOTED_MS)
        return page.screenshot()


if __name__ == "__main__":
    with subprocess.Popen(DEMO, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line.split()[-1] for line in demo.stdout if "Live page" in line)
            # The demo would stall once its output filled the pipe.
            reader = threading.Thread(target=demo.stdout.read)
            reader.start()
            picture = photograph(url)
        finally:
            demo.terminate()
        reader.join()
    small = Image.open(io.BytesIO(picture)).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_name("demo.png"), optimize=True)
