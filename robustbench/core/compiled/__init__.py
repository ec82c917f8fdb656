"""What makes Numba work: shared records, vectors, and the cache of compiled code."""
