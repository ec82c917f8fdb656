"""Turning the graphs and tables of a Python user into problems and uncertainty sets."""
