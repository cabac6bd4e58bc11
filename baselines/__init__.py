"""Baseline policies for RideMatch: the paper's strategies and learned ones."""

import ridematch_env  # noqa: F401  It keeps this package's earlier module paths importable too.
