"""The formulation and the control loop that the MILP and LP baselines share."""
