"""From bytes to columns of text cells: packing, encodings, CSV, JSON, Parquet and Feather."""
