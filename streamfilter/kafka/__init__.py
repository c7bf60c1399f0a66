"""The Kafka worker: the daemon's parser, processor and metrics, run by Quix Streams.

A record goes engine → stage → filters → engine. `worker` runs that in a thread, beside the HTTP server.
"""
