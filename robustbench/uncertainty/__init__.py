"""Uncertainty sets, each with its SIM-O."""
