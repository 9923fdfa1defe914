"""Viscous conservation laws, their shocks, and the first-order form of their eigenvalue problem."""
