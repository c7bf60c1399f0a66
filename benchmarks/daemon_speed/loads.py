"""Ways to drive a subject: as fast as it can go, one tick or many to a message, and at a steady rate."""

import itertools
import os
import select
import socket
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.daemon_speed.wire import PATIENCE

# Enough in flight that the subject always has work, and too few for the daemon's queue to supersede any.
WINDOW, STEP = 8000, 1000
RATE = 1000
# A sleep overshoots by about this much. That would be added to both sides, and flatter their ratio.
_SPIN = 150e-6
_rounds = itertools.count()


class Flood(NamedTuple):
    """Per tick: seconds on the clock, seconds of the subject's processor time, and bytes published."""

    elapsed: float
    processor: float
    size: float


class Paced(NamedTuple):
    """Latencies in seconds, and the share of the round in which a hypervisor withheld a core."""

    p50: float
    p99: float
    stolen: float


def flood(subject, count):
    frames, subscriber = subject.frames(count), subject.subscriber
    steps = [b"".join(frames[start : start + STEP]) for start in range(0, len(frames), STEP)]
    sent = received = 0
    before = time.perf_counter(), subject.processor_time(), subscriber.bytes
    while received < len(frames):
        while sent < len(steps) and sent * STEP - received < WINDOW:
            subject.feed.socket.sendall(steps[sent])
            sent += 1
        assert select.select([subscriber.socket], [], [], PATIENCE)[0], "ticks were lost"
        # Reading each message as it comes would take the broker's core from it.
        time.sleep(0.001)
        received += subscriber.read()
    after = time.perf_counter(), subject.processor_time(), subscriber.bytes
    return Flood(*(np.subtract(after, before) / len(frames)))


def flood_in_batches(subject, count, size):
    """Seconds of the subject's processor time for each tick, when a message holds `size` of them."""
    ticks, last = subject.market.ticks(count), b"LAST%d" % next(_rounds)
    batches = [b"[%b]" % b",".join(ticks[start : start + size]) for start in range(0, len(ticks), size)]
    # A new symbol's first estimate is published at once, and so tells that all before it are done.
    data = b"".join(subject.feed.frames([*batches, b'{"symbol":"%b","time":1.7e9,"price":1.0}' % last]))
    before = subject.processor_time()
    subject.feed.socket.sendall(data)
    subject.subscriber.read_until(last + b'"')
    return (subject.processor_time() - before) / len(ticks)


def paced(subject, seconds, scraped=False):
    """Times each tick from when it was due to be sent. If `scraped`, /metrics is read every second."""
    frames, subscriber = subject.frames(seconds * RATE), subject.subscriber
    due = (time.perf_counter() + 0.01 + np.arange(len(frames)) / RATE).tolist()
    sent, arrivals, reading, stolen = 0, [], [subscriber.socket], _stolen()
    while len(arrivals) < len(frames):
        wait = due[sent] - time.perf_counter() if sent < len(frames) else PATIENCE
        if wait <= 0:
            subject.feed.socket.sendall(frames[sent])
            sent += 1
            if scraped and sent % RATE == RATE // 2:
                reading.append(_begin_scrape(subject.port))
            continue
        readable = select.select(reading, [], [], max(wait - _SPIN, 0))[0]
        assert readable or sent < len(frames), "ticks were lost"
        for each in readable:
            if each is subscriber.socket:
                arrivals += [time.perf_counter()] * subscriber.read()
            elif not each.recv(2**20):
                reading.remove(each)
                each.close()
    for scrape in reading[1:]:
        with scrape, scrape.makefile("rb") as rest:
            rest.read()
    return Paced(
        *np.percentile(np.subtract(arrivals, due), [50, 99]), round((_stolen() - stolen) / seconds, 3)
    )


def _stolen():
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def _begin_scrape(port):
    connection = socket.socket()
    connection.connect(("127.0.0.1", port))
    connection.sendall(b"GET /metrics HTTP/1.1\r\nHost: 127.0.0.1:%d\r\n\r\n" % port)
    return connection
