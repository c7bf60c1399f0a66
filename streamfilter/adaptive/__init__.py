"""The default model, and how it learns. `kernel` shows one tick's way through the other modules.

Every constant is a pure number, a count of ticks or a time in seconds. Prices enter only as ratios to what
the feed has shown, which is why no instrument needs settings of its own.
"""
