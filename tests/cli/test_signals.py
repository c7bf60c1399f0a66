import signal
import subprocess
import sys

import pytest

from tests.daemons import PATIENCE

SIGNALLED_WHILE_COMPILING = """
import asyncio, os, signal, threading
from streamfilter.cli.signals import run_until_signalled

def compile_for_ever():
    os.kill(os.getpid(), signal.{name})
    threading.Event().wait()

class Cold:
    async def run(self, on_warm):
        await asyncio.to_thread(compile_for_ever)

signal.signal(signal.SIGINT, signal.default_int_handler)
run_until_signalled(Cold())
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_does_not_wait_for_a_compilation(number):
    script = SIGNALLED_WHILE_COMPILING.format(name=number.name)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (-number, b"")


HUNG_UP_ON = """
import asyncio, os, signal
from streamfilter.cli.signals import run_until_signalled

class Service:
    async def run(self, on_warm):
        os.kill(os.getpid(), signal.SIGHUP)
        await asyncio.sleep(0.1)

run_until_signalled(Service())
"""


def test_a_service_with_no_reload_survives_sighup_even_before_it_is_warm():
    done = subprocess.run([sys.executable, "-c", HUNG_UP_ON], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, b"SIGHUP is ignored" in done.stderr) == (0, True)
