import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import streamfilter
from streamfilter.cli.app import build

INTERRUPTED_AT_AN_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.{handler})
sys.addaudithook(
    lambda event, args: event == "import" and args[0] == "{module}" and signal.raise_signal(signal.SIGINT)
)
from streamfilter.cli.app import main
main()
"""


def interrupted(module, handler="default_int_handler"):
    script = INTERRUPTED_AT_AN_IMPORT.format(module=module, handler=handler)
    return subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True)


@pytest.mark.parametrize("module", ["typer", "numpy", "numba"])
def test_ctrl_c_during_the_first_imports_is_quiet(module):
    done = interrupted(module)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


def test_a_background_job_still_ignores_ctrl_c():
    assert interrupted("numpy", "SIG_IGN").returncode == 0


AS_ON_WINDOWS = """
import signal, sys
import numba, pandas, typer, multiprocessing, subprocess, asyncio, rich.console
for name in "fcntl", "resource", "termios", "pwd", "grp":
    sys.modules[name] = None
del signal.SIGHUP, signal.SIGPIPE, signal.pthread_sigmask
from streamfilter.cli.app import main
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as stop:
        print(stop.code)
"""


def test_without_unix_the_file_commands_work_and_the_others_say_why_not(tmp_path):
    others = ["run", "check", "reset", "demo", "kafka", "forward"]
    lines = ["simulate --ticks 300 -o a.csv", "filter a.csv -o b.csv", *others]
    done = subprocess.run(
        [sys.executable, "-c", AS_ON_WINDOWS, *lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["0"] * 2 + ["2"] * len(others), done.stderr
    assert len((tmp_path / "b.csv").read_text().splitlines()) == 301
    for name, line in zip(others, done.stderr.splitlines()[-len(others) :], strict=True):
        assert line.startswith(f"streamfilter: `{name}` needs Linux or macOS")


def test_every_public_name_loads_and_no_other():
    assert [getattr(streamfilter, name).__name__ for name in streamfilter.__all__] == streamfilter.__all__
    assert set(streamfilter.__all__) <= set(dir(streamfilter))
    assert not hasattr(streamfilter, "Fliter")


def test_the_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    done = CliRunner().invoke(build(), ["--version"])
    assert (done.exit_code, done.output) == (0, f"streamfilter {project['version']}\n")
