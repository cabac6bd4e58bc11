"""The paper's models with several riders a car, in which each matching is a set packing."""
