"""Oracles for the symmetric travelling salesman problem."""
