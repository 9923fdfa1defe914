"""The axes, colours and dashes that all pictures share. matplotlib loads slowly, so it waits until one is drawn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..support.arguments import instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Plain letters, since the first formula costs matplotlib half a second.
RE = "Re λ"
IM = "Im λ"

# The palette of Okabe and Ito, which people with any common colour blindness can tell apart.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"
BLACK = "#000000"
GREY = "0.7"

COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))


def line_style(index: int) -> dict[str, Any]:
    """The colour and the dashes of the curve with this number."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def axes(ax: "Axes | None", **labels: str) -> "Axes":
    """The given axes or new ones, with these labels."""
    if ax is None:
        _, ax = import_module("matplotlib.pyplot").subplots(layout="constrained")
    instance(ax, import_module("matplotlib.axes").Axes, "ax to be one matplotlib Axes, as from plt.subplots()")
    ax.set(**labels)
    return ax


def draw_axis_lines(ax: "Axes") -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
