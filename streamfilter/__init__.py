"""Heavy-tailed filtering of tick feeds."""
