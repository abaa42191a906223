"""Numbers from a model: evaluation, optimisation and simulation."""
