"""The figure that --plot asks for."""

import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.files import atomically


def new_figure(size: tuple[float, float], layout: Any = None) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout=layout)


def save_picture(figure: Any, name: str) -> None:
    path = Path(name)
    with atomically(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=110)


def check_picture(name: str | None, folder_to_be_made: str | None = None) -> None:
    """Before the work, so that a mistyped name loses nothing."""
    if name is None:
        return
    path = Path(name)
    suffix = path.suffix[1:].lower()
    if suffix not in ("png", "pdf", "svg") and suffix not in new_figure((1, 1)).canvas.get_supported_filetypes():
        raise InputError(f"cannot tell the format of {name}: end its name with .png, .pdf or .svg.")
    will_be_made = folder_to_be_made is not None and path.parent == Path(folder_to_be_made)
    if path.is_dir() or not (will_be_made or os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write {name}: its folder does not exist or is not writable. Choose another place.")
