"""The spellings of one cell: numbers, dates and clock times."""
