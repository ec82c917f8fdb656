"""The compiled spanning-tree oracle."""
