"""Verdicts, sweeps and their storage."""
