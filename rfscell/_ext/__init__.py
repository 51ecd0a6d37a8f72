"""Private: the compiled kernels."""
