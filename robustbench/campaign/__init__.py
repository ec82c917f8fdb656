"""Configs, scheduling runs, and storing them."""
