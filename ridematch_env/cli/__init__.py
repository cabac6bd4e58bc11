"""The `ridematch` command."""
