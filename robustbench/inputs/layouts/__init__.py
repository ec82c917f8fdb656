"""Giving each row and column of a grid its role, which makes a table of it."""
