"""Verdicts on claims: a proof, a counterexample, or an honest "undecided"."""
