"""Side rules on any problem. Their record is problems/rules.py."""
