"""The whole path on loopback: a simulated websocket feed, the daemon, a broker, and a subscriber."""
