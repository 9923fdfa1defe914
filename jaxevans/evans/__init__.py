"""The Evans function of a profile, and of a matrix that the user has written."""
