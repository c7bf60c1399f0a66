from connectors.backoff import Backoff


def test_waits_double_up_to_the_cap_and_stay_there():
    backoff = Backoff(shortest=1, longest=16)
    for least in [1, 2, 4] + [8] * 2000:
        assert least <= backoff.delay() <= 2 * least


def test_only_a_connection_that_lasted_starts_the_count_again():
    backoff = Backoff(shortest=1, longest=1000)
    backoff.delay(), backoff.delay()
    assert backoff.delay(lasted=2) >= 4
    assert backoff.delay(lasted=60) <= 2


def test_clients_told_the_same_wait_come_back_apart():
    waits = {Backoff().delay(at_least=120) for _ in range(50)}
    assert len(waits) == 50
    assert min(waits) >= 120
