"""The checker of proofs. docs/proofs.md gives the format, and says why it is sound.

It imports nothing from the rest of robustbench, and no solver imports it, so that a fault of the
search cannot also be a fault of its check. Read it in this order:

- statement.py: the instance in the proof, what a solution of it is, and what one costs.
- check.py: its costs and rules, rounded down to whole numbers.
- replay.py: the compiled check of the tree and of each leaf's bound.
- check.py: reading the stream, and the verdict.
"""
