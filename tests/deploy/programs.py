"""The shipped files, and the real programs that check them."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tests.daemons import PATIENCE

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def program(name):
    """Skips the test if it is absent."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


def run(*command, **options):
    """What it printed, if it succeeded."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def edited(name, changes):
    """A shipped file's text, with its paths or addresses changed to the test's."""
    text = (DEPLOY / name).read_text()
    for old, new in changes.items():
        assert old in text, f"{name} no longer has {old}"
        text = text.replace(old, str(new))
    return text
