import re
from pathlib import Path

import pytest
import typer

from streamfilter.cli.app import build

TOP = Path(__file__).resolve().parents[2]
DOCS = TOP / "docs"
COMMANDS = typer.main.get_command(build()).commands
ROWS = dict(re.findall(r"^\| `(\w+)` \|(.*)$", (DOCS / "reference/commands.md").read_text(), re.M))


def test_the_reference_lists_the_commands():
    assert set(ROWS) == set(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_on_a_page_that_the_reference_names(name):
    text = "".join(
        (DOCS / "reference" / page).read_text() for page in re.findall(r"\(([\w./]+\.md)", ROWS[name])
    )
    options = [parameter.opts for parameter in COMMANDS[name].params if parameter.opts[0].startswith("-")]
    assert [names for names in options if not any(re.search(rf"(?<![\w-]){n}\b", text) for n in names)] == []


@pytest.mark.parametrize("page", [TOP / "README.md", *sorted(DOCS.rglob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
