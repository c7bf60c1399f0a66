"""The kernel cache, for a user who can write neither to the install nor to a home folder."""

import json
import math
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from tests.deploy.programs import ROOT, run

NOBODY = 65534
AS_SERVICE_USER = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
# Every kernel is cached in the same way, and that of `predict` is the quickest to compile.
PREDICT = """
import json, os, streamfilter
from streamfilter import Brownian, Filter, Langevin, State
from streamfilter.inference.langevin_kernel import predict
assert os.geteuid() != 0 and not os.access(os.path.dirname(streamfilter.__file__), os.W_OK)
start = State(time=0.0, mean=(100.0, 1.0), cov=((1.0, 0.0), (0.0, 1.0)))
price = Filter(Langevin(theta=-1.0, driver=Brownian(), sigma_eps=0.1), start=start).predict(2.0).price
print(json.dumps({"price": price, "loaded": bool(predict.stats.cache_hits), "file": streamfilter.__file__}))
"""


@pytest.fixture
def python():
    """One that the user can run: root's own may be in root's home."""
    for candidate in sys.executable, f"/usr/bin/python{sysconfig.get_python_version()}":
        command = [candidate, "-c", f"import os; os.listdir({sysconfig.get_path('purelib')!r})"]
        try:
            if subprocess.run(command, capture_output=True, cwd="/", **AS_SERVICE_USER).returncode == 0:
                return candidate
        except OSError:
            continue
    pytest.skip("no other user can run this Python with its packages")


@pytest.fixture
def folder():
    """Not pytest's own, which is closed to other users."""
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        shutil.copytree(
            ROOT / "streamfilter", top / "install/streamfilter", ignore=shutil.ignore_patterns("__pycache__")
        )
        for path in top, *top.rglob("*"):
            path.chmod(0o555)
        top.chmod(0o755)
        (top / "cache").mkdir()
        (top / "cache").chmod(0o777)
        yield top


def test_it_compiles_once_into_the_cache_directory(python, folder):
    environment = {
        "HOME": "/nonexistent",
        "NUMBA_CACHE_DIR": str(folder / "cache"),
        "PYTHONPATH": os.pathsep.join([str(folder / "install"), sysconfig.get_path("purelib")]),
    }
    for loaded in False, True:
        printed = run(python, "-c", PREDICT, env=environment, cwd="/", **AS_SERVICE_USER)
        assert json.loads(printed) == {
            "price": pytest.approx(101 - math.exp(-2)),
            "loaded": loaded,
            "file": str(folder / "install/streamfilter/__init__.py"),
        }
