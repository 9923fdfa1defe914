"""Pictures of D in the plane of lam: its zeros, its phase, and the image of a contour.

The image is drawn so that its turns about the origin can be counted. |D| may span many orders of magnitude, so the
plain image hides its innermost turns. Here the angle is exactly arg D, and the distance from the origin only rises with
|D|. Such a change keeps the winding number.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ..errors import InputError
from ..support.arguments import instance
from ..support.printing import components
from ..zeros.counting import Count
from ..zeros.finding import Zeros
from .style import GREY, IM, RE, VERMILION, axes, draw_axis_lines, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INNER_RADIUS = 0.3
"""Where the smallest |D| is drawn. The largest is drawn at 1."""
SMALLEST_RANGE = 0.5
"""Of log |D|. A smaller one is not stretched to fill the picture."""
REFINEMENT = 8
"""Points drawn for each of a contour, so that a turn looks round."""
MOST_LABELS = 8
"""More contours than this get no legend."""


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


def zeros(found: Zeros, ax: "Axes | None" = None) -> "Axes":
    """The zeros, with any multiplicity beside them. The edge of their region is dashed where it is in view.

    Args:
        found: from `find_zeros`.
        ax: the axes to draw on. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import jaxevans as je
        >>> found = je.find_zeros(lambda lam: lam**3 - 1, je.Circle(0, 2))
        >>> len(je.plot.zeros(found).lines[0].get_xdata())
        3
    """
    instance(found, Zeros, "Zeros, as from je.find_zeros(D, region)")
    ax = axes(ax, xlabel=RE, ylabel=IM, title=f"{zeros_in_words(found.count)} in {found.region!r}")
    ax.plot(found.zeros.real, found.zeros.imag, "o", color=VERMILION)
    draw_axis_lines(ax)
    for zero, multiplicity in zip(found.zeros, found.multiplicities):
        if multiplicity > 1:
            ax.annotate(f" x{multiplicity}", (zero.real, zero.imag))

    # The view fits the zeros, and shows the whole region only if it has none.
    if found.count:
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    edge = found.region.boundary(4000)
    ax.plot(edge.real, edge.imag, "k--", linewidth=0.8)
    return ax


def phase_portrait(lam: Any, logs: Any, ax: "Axes | None" = None) -> "Axes":
    """The phase of a function D on a grid of lam.

    All colours meet at a zero. There the solid line, on which D is real, crosses the dashed one, on which it is
    imaginary.

    Args:
        lam: a two-dimensional grid of complex numbers.
        logs: `D.log(lam)`.
        ax: the axes to draw on. By default, new ones.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import jaxevans as je
        >>> lam = np.linspace(0.1, 2, 40) + 1j * np.linspace(-1, 1, 40)[:, None]
        >>> je.plot.phase_portrait(lam, np.log(lam - 1)).get_xlabel()
        'Re λ'
    """
    lam = np.asarray(lam)
    logs = np.asarray(logs)
    if lam.ndim != 2 or lam.shape != logs.shape:
        raise InputError("give lam as a two-dimensional grid, and D.log(lam) with the same shape.")
    ax = axes(ax, xlabel=RE, ylabel=IM)
    direction = np.exp(1j * logs.imag)
    phase = np.angle(direction)
    mesh = ax.pcolormesh(lam.real, lam.imag, phase, cmap="twilight", vmin=-np.pi, vmax=np.pi, shading="nearest")
    ax.contour(lam.real, lam.imag, direction.imag, [0], colors="0.55", linewidths=1.5, linestyles="solid")
    ax.contour(lam.real, lam.imag, direction.real, [0], colors="w", linewidths=1.5, linestyles="dashed")
    ax.figure.colorbar(mesh, ax=ax, label="arg D")
    return ax
