"""The watchdog. The other notices are in test_reload.py."""

import asyncio
import os
import select
import socket
import time

import pytest

from streamfilter.service.systemd import feed_watchdog, notify
from tests.daemons import until


@pytest.fixture
def heard(monkeypatch):
    """A function that returns the notices since it was last called."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0streamfilter-watchdog-{os.getpid()}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@streamfilter-watchdog-{os.getpid()}")
        monkeypatch.setenv("WATCHDOG_USEC", "30000")
        yield lambda: list(iter(lambda: select.select([systemd], [], [], 0)[0] and systemd.recv(99), []))


async def test_the_watchdog_is_fed_only_while_the_loop_turns(heard):
    feeding = asyncio.create_task(feed_watchdog())
    assert set(await until(heard)) == {b"WATCHDOG=1"}
    time.sleep(0.1)
    assert not heard()
    await until(heard)
    feeding.cancel()


async def test_a_watchdog_meant_for_another_process_is_left_alone(heard, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getppid()))
    await feed_watchdog()
    assert not heard()


def test_a_socket_that_is_gone_costs_only_a_warning(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    notify("READY=1")
    assert "cannot notify systemd" in caplog.text
