"""JAX's cache of compiled programs, which makes a second command start sooner."""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_path

from ..support.internals import setting

FAILED_ENTRY = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '([^']+)'")


@contextmanager
def cached_compilations() -> Iterator[None]:
    """JAX's own settings win, and a folder that cannot be written only costs time."""
    if setting("compilation_cache_dir") is None:
        with suppress(OSError):
            folder = user_cache_path("jaxevans", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    show = warnings.showwarning

    def mend_or_show(message: Any, *others: Any, **options: Any) -> None:
        if failure := FAILED_ENTRY.match(str(message)):
            _forget(failure[1])
        else:
            show(message, *others, **options)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", FAILED_ENTRY.pattern)
        warnings.showwarning = mend_or_show
        yield


def _forget(program: str) -> None:
    """JAX never writes an entry twice, so one that a full disk has cut short would stay broken."""
    with suppress(OSError):
        for entry in Path(setting("compilation_cache_dir")).glob(f"{glob.escape(program)}-*cache"):
            entry.unlink()
