"""Speed and memory, each beside its yardstick."""
