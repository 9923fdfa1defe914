"""A wave train, which repeats itself in x."""
