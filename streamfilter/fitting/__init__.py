"""Tools that run filters: fitting the paper's model, and scoring a filter."""
