"""Exact min-max robust combinatorial optimization."""
