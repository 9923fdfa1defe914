"""Verdicts: on one profile, and along a branch."""
