"""Learning a model from ticks, online or offline, and scoring the result."""
