"""How results are shown, in a terminal and in a notebook."""

import html
from collections.abc import Sequence

import numpy as np

MAX_ROWS = 40


class Printed:
    """A notebook shows the same text as a terminal, and wraps its long lines."""

    def _repr_html_(self) -> str:
        return f"<pre style='white-space: pre-wrap'>{html.escape(repr(self))}</pre>"


def with_error(value: complex, error: float) -> str:
    """The digits that the error leaves, and the error."""
    if np.isnan(value):
        return "-"
    size = abs(value)
    error = max(error, 1e-15 * size, 1e-300)
    places = int(np.ceil(-np.log10(error)))
    style = f".{max(places, 1)}f"
    if size > error and not 1e-5 < size < 1e9:
        style = f".{places + int(np.floor(np.log10(size)))}e"
    elif places > 20 or 1e-3 * error < size < error:
        style = ".0e"
    imaginary = f"{value.imag:+{style}}i" if abs(value.imag) > error else ""
    return f"{value.real:{style}}{imaginary} +- {error:.0e}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns that are aligned on the right. The middle of a long table is left out."""
    if len(rows) > MAX_ROWS:
        rows = [*rows[: MAX_ROWS // 2], ["..."] * len(header), *rows[-MAX_ROWS // 2 :]]
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in (header, *rows))


def components(vector: np.ndarray) -> str:
    return ", ".join(f"{part:.6g}" for part in np.ravel(vector))
