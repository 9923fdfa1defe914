"""Viscous conservation laws, their shocks, their profiles and their linearisation."""
