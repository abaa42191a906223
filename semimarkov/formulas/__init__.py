"""From the prover's normal form back to formulas in the usual notation, for people and for numerics."""
