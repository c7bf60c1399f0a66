"""The paper's filter in plain NumPy, for any linear model."""
