"""Tools that run filters: fitting the paper's model, choosing its driver, and scoring a filter."""
