"""A virtual core that sleeps must wait for its host to wake it, and that wait would swamp any latency."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

_SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100_000))"


@contextmanager
def cores_awake():
    """Spin on every core at idle priority, which gives way at once to any other work."""
    with ExitStack() as spinners:
        for core in os.sched_getaffinity(0):
            spinner = spinners.enter_context(subprocess.Popen([sys.executable, "-c", _SPIN]))
            spinners.callback(spinner.kill)
            os.sched_setaffinity(spinner.pid, {core})
            os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))
        yield
