"""The daemon: sources in, one filter for each symbol, sinks and HTTP out.

`admission`, `track`, `processor`, `metrics` and `exposition` use no event loop, so any worker can run them.
"""
