"""A wave on a half line or an interval: a wall stands where an end state would."""
