"""The library's warnings reach the user wherever the call is made from."""

import runpy

import pytest
from jupyter_client.manager import start_new_kernel

MISTAKES = """
import pandas as pd
from streamfilter import Filter, filter_table

def work():
    Filter().update(1700000000250, 63000.5)
    filter_table(pd.DataFrame({"time": [1.7e9, 1.7e9 + 1, 1.7e9 + 2], "price": [1.5, None, 1.6]}))

work()
"""


def test_in_an_ipython_kernel(tmp_path, monkeypatch):
    for name in "IPYTHONDIR", "JUPYTER_RUNTIME_DIR":
        monkeypatch.setenv(name, str(tmp_path))
    manager, client = start_new_kernel(startup_timeout=180)
    printed = []
    try:
        reply = client.execute_interactive(
            MISTAKES,
            timeout=300,
            output_hook=lambda message: printed.append(message["content"].get("text", "")),
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    text = "".join(printed)
    assert "UserWarning: times are read as Unix seconds" in text and "Filter().update(1700000000250" in text
    assert "no price" in text and "filter_table(pd" in text


def test_in_a_scripts_function(tmp_path):
    (tmp_path / "bot.py").write_text(MISTAKES)
    with pytest.warns(UserWarning) as caught:
        runpy.run_path(tmp_path / "bot.py", run_name="__main__")
    assert [(str(warning.filename), warning.lineno) for warning in caught] == [
        (str(tmp_path / "bot.py"), line) for line in (6, 7)
    ]
