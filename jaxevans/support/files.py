"""Writing a file so that a kill or a full disk leaves no broken one."""

import errno
import os
import tempfile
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


def behind_links(path: Path) -> Path:
    """The file that a write to this name changes. It need not exist yet."""
    return Path(os.path.realpath(path))


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Gives a name to write to. A reader sees the old file or the whole new one, whenever the writer is killed.

    A symbolic link stays, and the file that it leads to is written.
    """
    with writing(path):
        is_special = path.exists() and not path.is_file()
        with _pouring_into(path) if is_special else _replacing(behind_links(path)) as temporary:
            yield temporary


@contextmanager
def _replacing(file: Path) -> Iterator[Path]:
    if file.is_symlink():  # the links lead in a circle
        raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
    temporary = file.with_name(f".{file.name}.{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(file)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _pouring_into(path: Path) -> Iterator[Path]:
    """A pipe or a device must not be replaced by a file."""
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder) / path.name
        yield temporary
        path.write_bytes(temporary.read_bytes())
