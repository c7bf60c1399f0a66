"""The kernel cache, for a user who can write neither to the install nor to a home folder."""

import json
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
# It is cached as the real kernels are, and compiles in a fraction of their time. If they found no
# place for their own cache, importing them would warn.
SMALL_KERNEL = """
from streamfilter.compiled.compiler import entry_point

@entry_point
def double(x):
    return 2 * x
"""
USE_IT = """
import json, os
from streamfilter.inference import small
assert os.geteuid() != 0 and not os.access(os.path.dirname(small.__file__), os.W_OK)
print(json.dumps({"answer": small.double(21), "loaded": bool(small.double.stats.cache_hits)}))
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
        (top / "install/streamfilter/inference/small.py").write_text(SMALL_KERNEL)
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
        printed = run(python, "-c", USE_IT, env=environment, cwd="/", **AS_SERVICE_USER)
        assert "Warning" not in printed
        assert json.loads(printed) == {"answer": 42, "loaded": loaded}


def use_it(folder, before_the_call=""):
    script = USE_IT.replace("assert", "# ").replace("print(", f"{before_the_call}\nprint(")
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(folder / "cache"),
        "PYTHONPATH": str(folder / "install"),
    }
    done = subprocess.run(
        [sys.executable, "-Bc", script], env=environment, cwd="/", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_a_damaged_cache_is_reported_and_compiled_again(folder):
    use_it(folder)
    for pattern in "*.nbi", "*.nbc":
        (file,) = (folder / "cache").rglob(pattern)
        file.write_bytes(b"")
        printed, warned = use_it(folder)
        assert printed == {"answer": 42, "loaded": False} and "damaged" in warned
        assert use_it(folder) == ({"answer": 42, "loaded": True}, "")


def test_an_upgrade_between_import_and_first_call_does_not_store_old_code_as_new(folder):
    part = folder / "install/streamfilter/inference/motion.py"
    part.chmod(0o644)
    use_it(folder, f"open({str(part)!r}, 'a').write('# upgraded')")
    assert not use_it(folder)[0]["loaded"]


def test_a_terminal_is_told_when_it_compiles_and_not_when_it_loads(folder):
    script = "from streamfilter.inference import small; small.double(1)"
    paths = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(folder / "install")}
    for compiles in True, False:
        ours, theirs = os.openpty()
        subprocess.run(
            [sys.executable, "-Bc", script], env=os.environ | paths, cwd="/", stderr=theirs, check=True
        )
        os.write(theirs, b"end")
        assert (b"compiling" in os.read(ours, 4096)) == compiles
        os.close(ours)
        os.close(theirs)
