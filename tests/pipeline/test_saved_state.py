"""Saved symbols of every format open whole.

`python -m tests.pipeline.test_saved_state` writes the newest format's fixture. Once released, a fixture must
never be written again. Those of earlier formats were written by `SymbolState.to_bytes` in their releases.
"""

import json
import zlib
from pathlib import Path

import pytest

from streamfilter import GH, Filter, Langevin, save_model
from streamfilter.pipeline.saved_state import FORMAT, DamagedStateError, decode_state
from streamfilter.pipeline.symbol_state import reset_saved
from tests.pipeline.feeding import PAST, Fed

FIXTURES = Path(__file__).parent / "saved"
MODEL = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01, sigma_w=0.1), sigma_eps=0.01)
TRADES = [(PAST + n, 100 + n / 100, f"t{n}" if n % 2 else n) for n in range(10)]


def with_model(folder):
    save_model(MODEL, folder / "model.toml")
    return Fed(model=folder / "model.toml")


def feed(fed):
    return [fed.take(time, price, id=trade) for time, price, trade in TRADES]


def next_price():
    tracker = Filter(MODEL)
    for time, price, _ in TRADES:
        tracker.update(time, price)
    return tracker.update(PAST + 11, 100.2).price


# The numbered trades are the even ones. Only format 3 knows that, and so counts no gap in them.
@pytest.mark.parametrize(("version", "seq", "missed"), [(1, 10, 2), (2, 11, 2), (3, 11, 0)])
def test_a_saved_symbol_keeps_its_seq_filter_and_trade_ids(version, seq, missed, tmp_path):
    fed = with_model(tmp_path)
    fed.state = fed.processor.restore_state("A", (FIXTURES / f"format_{version}.bin").read_bytes())
    fed.restart()
    assert (fed.state.seq, any(feed(fed))) == (seq, False)
    # Formats 2 and 3 were saved just after a wrong stamp, which this tick undoes.
    assert fed.take(PAST + 11, 100.2, id=11).price == pytest.approx(next_price(), rel=1e-9)
    assert not fed.take(PAST - 60)
    assert (fed.state.seq, fed.missed, fed.dropped) == (seq + 1, missed, {"duplicate": 10, "late": 1})
    assert list(fed.state.venues) == ["feed"]


def test_format_2_keeps_its_venues_their_sources_and_what_it_knew_of_zeros():
    """It had ten numbered trades from each of X, Y, and a venue that Y names. The first were negative."""
    fed = Fed(sources="XY")
    fed.state = fed.processor.restore_state("A", (FIXTURES / "format_2_venues.bin").read_bytes())
    fed.restart()
    state, last = fed.state, json.loads(fed.state.message())
    assert (last["seq"], last["observed"], last["venue_count"], last["reason"]) == (30, 40.01, 1, None)
    assert (state.advanced_at, state.lag, list(state.venues)) == (PAST + 29.25, 0.25, ["X", "Y", "named"])
    assert not fed.take(PAST + 29, 40.01, id=9, source="Y", venue="named")
    fed.reload(sources="Y")
    assert fed.take(PAST + 30, 0.0, id=12, source="Y").observed == 0.0
    assert (list(fed.state.venues), fed.missed, fed.dropped) == (["Y", "named"], 2, {"duplicate": 1})


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_reset_keeps_seq_and_trade_ids_and_fits_any_settings(version):
    fed, saved = Fed(), (FIXTURES / f"format_{version}.bin").read_bytes()
    fed.state = fed.processor.restore_state("A", reset_saved("A", saved))
    assert not any(feed(fed))
    assert fed.take(PAST - 1e6, 25.0) == Filter().update(PAST - 1e6, 25.0)
    assert fed.state.seq == decode_state("A", saved).seq + 1


@pytest.mark.parametrize("version", [0, 1, 2, 3])
def test_nonsense_under_a_sound_checksum_is_damage(version):
    body = version.to_bytes(2, "little") + b"nonsense"
    with pytest.raises(DamagedStateError):
        decode_state("A", zlib.crc32(body).to_bytes(4, "little") + body)


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as scratch:
        fed = with_model(Path(scratch))
    feed(fed)
    fed.take(PAST + 240)
    (FIXTURES / f"format_{FORMAT}.bin").write_bytes(fed.state.to_bytes())
