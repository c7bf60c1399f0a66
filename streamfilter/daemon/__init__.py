"""The daemon: sources in, the pipeline for each tick, sinks and HTTP out."""
