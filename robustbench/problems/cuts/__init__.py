"""Exact separation of subtour constraints, for the MILP and LP baselines."""
