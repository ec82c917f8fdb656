"""An outer relaxation for scenarios: the min-max LP over a node's free variables.

Deep in the tree few variables are free, and a child is a few pivots away from its parent, where SD
loses half of its vertices. The LP only proposes multipliers, and `prove` makes them a bound.
"""
