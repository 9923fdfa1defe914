"""Writing a file so that a kill or a full disk leaves no broken one."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import StorageError


def is_full(error: BaseException) -> bool:
    """Whether it comes from a lack of room, and not from a bad name."""
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Says which file could not be written, and how to go on."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        remedy = "Make room" if is_full(error) else "Mend that or choose another place"
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. {remedy}, and run the same again. "
            "A sweep keeps its finished points, and resumes."
        ) from error


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Gives a name to write to. A reader sees the old file or the whole new one, whenever the writer is killed."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with writing(path):
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()
