"""The current node of the search, and how oracles are bound to it."""
