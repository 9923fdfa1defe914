"""The solutions of W' = A W that decay at each end of the line, and their determinant. Nothing here knows a PDE."""
