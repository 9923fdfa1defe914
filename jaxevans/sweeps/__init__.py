"""Verdicts over a grid of parameters, and their storage."""
