"""Intervals over days, and the tables that sum up a comparison."""
