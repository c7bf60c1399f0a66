"""Linear stochastic differential equations with a Lévy driver, and their simulation."""
