"""Reads tick files and tables, as they come, into chunks of ticks."""
