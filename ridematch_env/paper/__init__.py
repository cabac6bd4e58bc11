"""Section 5.2 of the paper: its experiments, its published tables and its findings."""
