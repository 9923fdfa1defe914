"""A front of a hyperbolic system, with one jump at x = 0. The user states it as a `Wave`."""
