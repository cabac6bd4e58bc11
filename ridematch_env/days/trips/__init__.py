"""A table to trips, and trips to days: columns, times, places, screening and filling."""
