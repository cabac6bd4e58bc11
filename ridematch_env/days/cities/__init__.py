"""The real suites: public trip data, prepared in one fixed way so that results compare."""
