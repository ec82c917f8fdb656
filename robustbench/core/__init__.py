"""The contracts: oracles and their capabilities, settings, results and tolerances."""
