"""Where jaxevans may keep what it can make again."""

from pathlib import Path

from ..errors import MissingPackageError
from .packages import required


def cache_folder() -> Path | None:
    """The user's cache folder for jaxevans, which may not exist yet. None without platformdirs, or without a home."""
    try:
        folder = required("platformdirs", "the cache").user_cache_path("jaxevans")
    except (MissingPackageError, RuntimeError):
        return None
    # If the home is unknown, newer versions raise that RuntimeError, and older ones give a name that starts with ~.
    return folder if folder.is_absolute() else None
