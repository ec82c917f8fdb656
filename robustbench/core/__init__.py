"""The two oracle protocols, simplicial decomposition, and branch and bound."""
