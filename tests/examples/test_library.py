import json
import re
import subprocess
import sys
import tomllib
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


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?)\)", (TOP / "README.md").read_text(), re.M)
    assert sorted(TOP / page for page in listed) == sorted((TOP / "docs").rglob("*.md"))


def test_the_architecture_page_gives_the_enforced_import_order():
    contracts = tomllib.loads((TOP / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    section = (TOP / "docs/architecture.md").read_text().partition("## The import order")[2]
    rows = re.findall(r"^\| (`.*?`) \|", section, re.M)
    assert [row.replace("`", "").replace(",", " |") for row in rows] == contracts[0]["layers"]


def test_the_architecture_page_names_files_that_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (TOP / "docs/architecture.md").read_text())
    assert paths
    assert [path for path in paths if not (TOP / path).exists()] == []


def test_the_tutorials_config_reads_its_feed(tmp_path, monkeypatch, capsys):
    blocks = dict(
        re.findall(r"```(python|toml)\n(.*?)```", (TOP / "docs/guides/tutorial.md").read_text(), re.S)
    )
    with monkeypatch.context() as patch:
        patch.setattr("time.sleep", lambda seconds: None)
        exec(blocks["python"], {})
    (tmp_path / "feed.toml").write_text(blocks["toml"])
    command = [sys.executable, "-m", "streamfilter", "run", tmp_path / "feed.toml", "--http", "127.0.0.1:0"]
    printed = subprocess.check_output(command, input=capsys.readouterr().out, text=True, cwd=TOP)
    last = json.loads(printed.splitlines()[-1])
    assert (last["symbol"], last["seq"], last["status"]) == ("ACME", 1000, "ok")
    assert last["price"] == pytest.approx(100, abs=1)
