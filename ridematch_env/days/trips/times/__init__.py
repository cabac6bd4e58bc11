"""Times as files write them, to days and minutes."""
