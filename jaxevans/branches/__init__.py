"""Profiles followed through a family, with a verdict at each point and the events between."""
