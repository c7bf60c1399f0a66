"""Tick files in, tables and plots out."""
