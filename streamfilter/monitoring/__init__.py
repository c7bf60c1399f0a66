"""Logs, metrics, the HTTP server and the live page."""
