"""What a set's MILP form is made of."""
