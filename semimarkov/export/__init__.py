"""Formulas and results as text, LaTeX, Python and pictures."""
