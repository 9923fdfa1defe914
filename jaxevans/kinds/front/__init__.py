"""A smooth front or pulse between constant solutions of a system with a source."""
