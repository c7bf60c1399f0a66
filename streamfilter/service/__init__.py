"""What the daemon, the Kafka worker and the forwarder share: one shell, and running sources and sinks."""
