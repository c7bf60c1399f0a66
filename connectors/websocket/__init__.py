"""Websockets: one source that connects, and a dialect for each kind of feed."""
