"""Pictures of results. Each function draws on `ax`, or on new axes, and returns them.

Curves differ in their dashes as well as in their colour, so they can be told apart in greyscale.
"""

from .lam_plane import contour, phase_portrait, zeros
from .parameters import boundary, branch, stability_map, track
from .reports import growth_rate, spectrum, summary
from .shapes import eigenfunction, profile

__all__ = [
    "boundary",
    "branch",
    "contour",
    "eigenfunction",
    "growth_rate",
    "phase_portrait",
    "profile",
    "spectrum",
    "stability_map",
    "summary",
    "track",
    "zeros",
]
