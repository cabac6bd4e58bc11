"""What is not about ridesharing: array types, kernels, caches, files, forks, errors and limits."""
