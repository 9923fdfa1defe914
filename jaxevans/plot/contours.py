"""The image of a contour under D, drawn so that its turns about the origin can be counted.

|D| may span many orders of magnitude, so the plain image hides its innermost turns. Here the angle is exactly arg D,
and the distance from the origin only rises with |D|. Such a change keeps the winding number.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ..support.arguments import instance
from ..support.printing import components
from ..zeros.counting import Count
from .style import GREY, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INNER_RADIUS = 0.3
"""Where the smallest |D| is drawn. The largest is drawn at 1."""
SMALLEST_RANGE = 0.5
"""Of log |D|. A smaller one is not stretched to fill the picture."""
REFINEMENT = 8
MOST_LABELS = 8


class Image(NamedTuple):
    logs: Complex[np.ndarray, " points"]
    """log D around the contour, with a continuous imaginary part."""
    label: str


def _closed_and_refined(logs: Complex[np.ndarray, " points"]) -> Complex[np.ndarray, " fine"]:
    turns = np.round((logs[-1] - logs[0]).imag / (2 * np.pi))
    closed = np.append(logs, logs[0] + 2j * np.pi * turns)
    places = np.linspace(0, len(logs), REFINEMENT * len(logs) + 1)
    return np.interp(places, np.arange(len(closed)), closed)


def _radii(log_moduli: Float[np.ndarray, " fine"]) -> Float[np.ndarray, " fine"]:
    fall = (log_moduli.max() - log_moduli) / max(np.ptp(log_moduli), SMALLEST_RANGE)
    return 1 - (1 - INNER_RADIUS) * fall


def _strip_for_turns(ax: "Axes") -> "Axes":
    strip = ax.inset_axes((0.14, 0.07, 0.82, 0.2))
    strip.set_xticks([])
    strip.set_xlim(0, 1)
    strip.set_xlabel("once around the contour", fontsize="small", labelpad=2)
    strip.set_ylabel("turns", fontsize="small", labelpad=2)
    strip.tick_params(labelsize="small")
    strip.grid(axis="y", color=GREY, linewidth=0.6)
    return strip


def draw_images(ax: "Axes | None", images: Sequence[Image]) -> "Axes":
    ax = axes(ax, title="Image of the contour", xlabel="angle: arg D; distance from +: log |D|")
    ax.set(xticks=[], yticks=[])
    # The image is at the upper left. That leaves room for the legend beside it and for the strip below it.
    ax.set(xlim=(-1.15, 2.35), ylim=(-2.15, 1.15))
    strip = _strip_for_turns(ax)

    ticks = {0, 1}
    for index, image in enumerate(images):
        style = line_style(index)
        logs = _closed_and_refined(image.logs)
        curve = _radii(logs.real) * np.exp(1j * logs.imag)
        ax.plot(curve.real, curve.imag, label=image.label, **style)
        # The shading covers the points that the curve winds about, so it covers the origin if there are zeros.
        ax.fill(curve.real, curve.imag, color=style["color"], alpha=0.15, linewidth=0)

        turns = (logs.imag - logs[0].imag) / (2 * np.pi)
        strip.plot(np.linspace(0, 1, len(turns)), turns, **style)
        strip.plot(1, turns[-1], "o", color=style["color"], clip_on=False)
        ticks.add(round(turns[-1]))
    strip.set_yticks(sorted(ticks))
    low, high = strip.get_ylim()
    strip.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))

    ax.plot(0, 0, "k+", markersize=11)
    if 0 < len(images) <= MOST_LABELS:
        ax.legend(loc="upper right", fontsize="small")
    return ax


def zeros_in_words(count: int) -> str:
    return "1 zero" if count == 1 else f"{count} zeros"


def contour(count: Count, ax: "Axes | None" = None) -> "Axes":
    """The image of each contour of a count. It turns about the origin, marked +, once for each zero.

    The angle is exact, and the modulus is compressed so that every turn can be seen. The strip below adds up the
    turns along the contour, so each of its curves ends at the count.

    Args:
        count: from `count_zeros`.
        ax: the axes to draw on. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> count = je.count_zeros(lambda lam: lam**2 - 1, je.Semicircle(2))
        >>> je.plot.contour(count).lines[0].get_label()
        '1 zero'
    """
    instance(count, Count, "a Count, as from je.count_zeros(D, je.Semicircle(radius))")
    waves = np.reshape(count.xi, (len(count.logs), -1))
    images = []
    for logs, xi, zeros in zip(count.logs, waves, np.ravel(count.count)):
        place = f"ξ = {components(xi)}: " if waves.any() else ""
        images.append(Image(logs, place + zeros_in_words(zeros)))
    return draw_images(ax, images)
