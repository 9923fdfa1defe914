"""Equations as text: from characters, through a small algebra, to the form that the solver takes."""
