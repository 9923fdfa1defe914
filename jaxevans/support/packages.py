"""Packages that only some of the work needs. They are imported by that work, so the rest runs without them."""

from importlib import import_module
from typing import Any

from ..errors import MissingPackageError


def required(package: str, purpose: str) -> Any:
    """The imported package. `purpose` starts the sentence that explains its absence."""
    try:
        return import_module(package)
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            trouble = f"is not installed. Install it with `pip install {package}`"
        else:
            trouble = f"cannot be imported ({error}). Mend it with `pip install --force-reinstall {package}`"
        raise MissingPackageError(f"{purpose} needs the package {package}, which {trouble}.", name=package) from error
