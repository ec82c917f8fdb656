"""What makes Numba work: shared state, vectors, the cache and callbacks."""
