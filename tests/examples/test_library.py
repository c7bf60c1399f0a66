import re
import subprocess
import sys
from pathlib import Path

import pytest

import streamfilter

TOP = Path(__file__).parents[2]


def test_the_library_example_finds_its_trend_and_repeats_its_bits():
    printed = subprocess.check_output([sys.executable, TOP / "examples" / "library.py"], text=True)
    assert 0.005 < float(re.search(r"velocity (\S+),", printed)[1]) < 0.013
    assert printed.count("agrees: True") == 2


@pytest.mark.parametrize("page", ["README.md", "docs/reference/library.md"])
def test_the_manuals_python_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (TOP / page).read_text(), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert names["tracker"].count > 0


def test_the_manual_lists_the_whole_public_api():
    page = (TOP / "docs" / "reference/library.md").read_text()
    assert [name for name in streamfilter.__all__ if not re.search(rf"`{name}\b", page)] == []
