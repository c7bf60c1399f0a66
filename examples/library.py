"""Filter ticks one at a time, look ahead, save the filter, and backtest: python examples/library.py"""

import numpy as np

from streamfilter import Filter

# An hour of made-up trades with bid-ask bounce. The price rises for the last ten minutes.
rng = np.random.default_rng(0)
times = 1_700_000_000 + np.sort(rng.uniform(0, 3600, 7200))
trend = 0.01 * np.maximum(times - times[-1] + 600, 0)
prices = (100 + np.cumsum(0.005 * rng.standard_t(3, 7200)) + trend + rng.choice([-0.01, 0.01], 7200)).round(2)

tracker = Filter()
for time, price in zip(times, prices, strict=True):
    estimate = tracker.update(time, price)
print(f"price    {estimate.price:.3f}, between {estimate.price_lo:.3f} and {estimate.price_hi:.3f}")
print(f"velocity {estimate.velocity:.4f}, between {estimate.velocity_lo:.4f} and {estimate.velocity_hi:.4f}")

ahead = tracker.predict(estimate.time + 30)
print(f"in 30 s  {ahead.price:.3f}, between {ahead.price_lo:.3f} and {ahead.price_hi:.3f}")

restored = Filter.from_bytes(tracker.to_bytes())
print("restored filter agrees:", restored.predict(ahead.time) == ahead)

backtest = Filter().run(times, prices)
print("backtest agrees:", backtest["price"].iloc[-1] == estimate.price)
