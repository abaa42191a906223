"""General and concrete laws, and the SymPy nodes that formulas about them are made of."""
