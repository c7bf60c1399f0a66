"""Numba plumbing with no statistics in it: vectors, exp and log, records, and the kernel cache."""
