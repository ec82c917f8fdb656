"""Writing a search's proof, in the format of docs/proofs.md. The package `checker` checks it.

- writer.py: which instances can be proven, and how the file states one.
- trail.py: the kernels that record the tree and its multipliers while the search runs.
- tours.py: the duals for those nodes of a tour that the search has bounded without its LP.
- recorder.py: one search's section of the file.
- writer.py: the whole file.

The checker's constants are repeated here on purpose, since the two must share no code.
"""
