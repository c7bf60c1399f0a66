"""The TOML schema of the daemon and the Kafka worker, and how a file is read."""
