"""One search as many subproblems: weakest first, on threads or Dask, and with checkpoints."""
