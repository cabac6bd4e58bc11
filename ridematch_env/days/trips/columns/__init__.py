"""Which column holds which field: the words of a header, and the choice among rivals."""
