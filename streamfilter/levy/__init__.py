"""Subordinators and the drivers built on them: series simulation, truncation, residual, tail tables."""
