"""The compiled SIM-O for scenarios: a dense simplex on a working set of rows."""
