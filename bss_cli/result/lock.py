"""A lock between processes. It leaves no file behind, and is released if its process is killed."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bss_cli.errors import OutputError

_POLL_SECONDS = 0.05
_RETRIES = 20


class BusyError(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, waiting: Callable[[], None] | None) -> Iterator[None]:
    """Hold the lock file at `path` while the block runs.

    While another process holds the lock, `waiting` is called repeatedly. If `waiting` is None,
    BusyError is raised instead. If the lock file cannot be created, as in a read-only folder, the
    block runs without a lock.
    """
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    descriptor = _wait_for(path, waiting)
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                path.unlink()
            os.close(descriptor)
        for folder in made:
            with suppress(OSError):
                folder.rmdir()


def _wait_for(path: Path, waiting: Callable[[], None] | None) -> int | None:
    faults = 0
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return _acquire(path)
        except BusyError:
            if waiting is None:
                raise
            faults = 0
            waiting()
        except OSError as error:
            is_gone = isinstance(error, FileNotFoundError)
            if not is_gone and not os.path.lexists(path):
                return None
            if waiting is None:
                raise BusyError from None
            # The error may be temporary, so retry. Another process may just have removed the lock
            # file's empty parent folder, or may not yet have made its lock file accessible to other
            # users.
            if (faults := faults + 1) > _RETRIES:
                raise OutputError(
                    f"{path.parent}: this folder has gone. Choose another with -o."
                    if is_gone
                    else f"{path}: this lock cannot be taken ({error.strerror}), so another user's "
                    "run may be writing here. If none is, remove it; or choose another -o."
                ) from None
        time.sleep(_POLL_SECONDS)


def _acquire(path: Path) -> int:
    if sys.platform == "win32":
        import msvcrt

        # O_TEMPORARY deletes the file when its last handle closes. A file left behind by a power
        # cut is harmless, since it is not locked.
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError:
            os.close(descriptor)
            raise BusyError from None
        return descriptor
    import fcntl

    try:
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o666)
    except OSError:
        if not os.path.lexists(path):
            raise
        # Read access is enough for flock, except on NFS.
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    with suppress(OSError):
        if os.fstat(descriptor).st_nlink == 1:
            # Override the umask, so that other users can open the file and wait for the lock.
            os.fchmod(descriptor, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The previous holder may have deleted the file since it was opened here.
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    except OSError as error:
        if error.errno == errno.EBADF:  # NFS locks only what is open for writing
            os.close(descriptor)
            raise
        if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
            return descriptor  # a file system without locks
    os.close(descriptor)
    raise BusyError
