"""Baseline policies for RideMatch: the paper's strategies and learned ones."""
