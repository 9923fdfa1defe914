"""A steady wave against a wall, or between two. The user states it as a `Wave` with a `Wall` for an end state."""
