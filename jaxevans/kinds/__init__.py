"""The kinds of wave. Each folder answers the questions of the engines: see docs/architecture.md."""
