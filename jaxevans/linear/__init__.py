"""Subspaces of W' = A W: projectors, analytic bases and propagators. Nothing here knows a PDE."""
