"""Arrays, DataFrames, graphs and oracles, from Python."""
