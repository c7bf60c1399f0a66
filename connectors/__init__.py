"""Feeds in and messages out, with no knowledge of filtering."""
