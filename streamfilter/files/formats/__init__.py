"""From bytes to a table of text cells: packing, encodings, CSV, JSON lines and Parquet."""
