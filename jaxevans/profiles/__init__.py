"""Finding the viscous profile of a shock, and its derivative in parameters."""
