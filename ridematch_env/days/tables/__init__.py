"""Bytes to a table: encodings, CSV, Excel and data frames. It knows nothing of trips."""
