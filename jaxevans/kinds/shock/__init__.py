"""A viscous shock of a system of conservation laws. Its total flux F is constant."""
