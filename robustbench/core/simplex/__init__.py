"""A dense simplex tableau, and the LP at a node that is built on it."""
