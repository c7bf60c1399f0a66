"""Columns of text cells, and what they spell: numbers, dates and clock times."""
