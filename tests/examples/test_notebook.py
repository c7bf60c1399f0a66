import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

TOP = Path(__file__).parents[2]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_notebook_goes_from_files_to_a_plot_and_the_guide_runs_on_those_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(TOP / "examples" / "notebook.py"))
    assert (len(names["estimates"]), len(names["minutes"])) == (10_000, 2 * 29)
    assert (tmp_path / "estimates.png").read_bytes().startswith(b"\x89PNG")

    guide = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (TOP / "docs/guides/tables.md").read_text(), re.S)),
        guide,
    )
    assert guide["estimates"].equals(names["estimates"])
    assert sum(tracker.count for tracker in guide["mine"].values()) == 10_000
    pyplot.close("all")
