"""Combinatorial problems, each with its LIN-O, feasibility check and cuts."""
