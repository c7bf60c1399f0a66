"""What is done with chunks of ticks: filter them, put them on a clock, write them and plot them."""
