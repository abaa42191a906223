"""Deciding identities between integrals of unknown densities.

Trusted: `polyhedra`, `polynomial`, `terms`, `unfold`, `finite`, `rules`, `compare` and `theorem`.
`search` and `ratios` only choose which rule to apply, so a fault there can lose a proof but not forge one.
"""
