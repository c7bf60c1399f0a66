import sqlite3
from contextlib import closing

import pytest

from streamfilter.daemon.store import Store


def test_staged_states_count_only_with_a_save_and_a_failure_discards_them(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.stage([("A", b"lost")])
        with pytest.raises(sqlite3.Error):
            store.stage([("B", None)])
        store.stage([("C", b"kept")])
        assert store.load("C") is None
        store.save([("D", b"kept")], {}, {})
        store.stage([("C", b"never saved")])
    with closing(Store(tmp_path)) as store:
        assert dict(store.symbols()) == {"C": b"kept", "D": b"kept"}
