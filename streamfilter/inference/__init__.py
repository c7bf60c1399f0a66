"""The Kalman step, the sequential MCMC samplers, and the filters built on them."""
