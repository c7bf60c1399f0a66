"""From the bytes of a message to ticks: decoding, field paths, values and times."""
