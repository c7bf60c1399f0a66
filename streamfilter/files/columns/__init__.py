"""Which columns of a table hold the time, the price and the symbol."""
