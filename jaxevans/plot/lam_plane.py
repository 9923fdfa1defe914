"""Pictures in the plane of lam: zeros, and the phase of a function."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..support.arguments import instance
from ..zeros.finding import Zeros
from .contours import zeros_in_words
from .style import IM, RE, VERMILION, axes, draw_axis_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
