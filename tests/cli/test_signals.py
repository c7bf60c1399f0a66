"""Signals that come while a service starts or ends."""

import os
import signal
import subprocess
import sys

import pytest

from tests.daemons import PATIENCE

SIGNALLED_WHILE_COMPILING = """
import os, signal, sys, threading
from streamfilter.cli.app import main
from streamfilter.pipeline.filters import FilterFactory

def compile_for_ever(_):
    os.kill(os.getpid(), signal.{name})
    threading.Event().wait()

FilterFactory.warm_up = compile_for_ever
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.argv[1:] = "run", "--source", "-", "--http", "127.0.0.1:0"
main()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_does_not_wait_for_a_compilation(number):
    script = SIGNALLED_WHILE_COMPILING.format(name=number.name)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, b"Traceback" in done.stderr) == (-number, False)


HANGS_UP_AT_EACH_STAGE = """
import atexit, os, signal, sys

def hang_up():
    os.kill(os.getpid(), signal.SIGHUP)

sys.addaudithook(lambda event, details: event == "import" and details[0] in ("typer", "numba") and hang_up())
atexit.register(hang_up)
"""


async def test_a_hangup_is_harmless_from_the_first_import_to_the_exit(feed, daemon_process, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(HANGS_UP_AT_EACH_STAGE)
    paths = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    daemon = await daemon_process("--source", feed.url, env=os.environ | {"PYTHONPATH": paths})
    await daemon.reaches("reloads_total", 1)
    assert await daemon.stop() == 0
