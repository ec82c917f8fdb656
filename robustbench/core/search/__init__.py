"""SD and the tree search, each written once."""
