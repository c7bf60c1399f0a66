"""The pipeline on Kafka. `forwarder` writes ticks to a `sink`, and each `worker` filters a share of them.

In a worker, `engine` (Quix Streams) reads a record, `stage` turns it into estimates, and `symbols` holds the
filters. The estimates, the filters and the position in the input are committed in one transaction.
"""
