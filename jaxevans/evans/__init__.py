"""Evans functions and the Lopatinski determinant."""
