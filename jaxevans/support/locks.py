"""A lock on a file, which the system lifts if the process dies."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .packages import required

HELD_BY_ANOTHER = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)


class LockIsTaken(Exception):
    """Someone else holds it."""


class NoLocks(Exception):
    """The file system gives no lock, so nobody is known to hold one. The message is the system's reason."""


if sys.platform == "win32":

    @contextmanager
    def locked(path: Path) -> Iterator[None]:
        """Never waits. Raises LockIsTaken, or an OSError if the file cannot be opened."""
        filelock = required("filelock", "a sweep's folder")
        lock = filelock.FileLock(path, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout as error:
            raise LockIsTaken from error
        try:
            yield
        finally:
            lock.release()

else:
    import fcntl

    @contextmanager
    def locked(path: Path) -> Iterator[None]:
        """Never waits. Raises LockIsTaken or NoLocks, or an OSError if the file cannot be opened.

        filelock would not serve: some versions take any failure of flock for another holder, and others fall back on a
        marker file, which outlives a killed process.
        """
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            _take(descriptor)
            yield
        finally:
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing alone would leave it with a forked child
            os.close(descriptor)

    def _take(descriptor: int) -> None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in HELD_BY_ANOTHER:
                raise LockIsTaken from error
            raise NoLocks(error.strerror) from error
