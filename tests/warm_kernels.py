"""Compile every kernel into the cache, so that parallel test workers do not each do it."""

from concurrent.futures import ProcessPoolExecutor

from streamfilter import Brownian, Filter, Langevin


def warm(model):
    tracker = Filter(model)
    tracker.update(0.0, 1.0)
    tracker.smooth([1.0], [2.0])
    tracker.predict(2.0)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm, [None, Langevin(-1.0, Brownian(), 1.0)]))
