"""A lock between processes that leaves no file behind, and that a killed process gives up."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL_SECONDS = 0.05


class BusyError(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, waiting: Callable[[], None] | None) -> Iterator[None]:
    """Hold the lock at a path. `waiting` is called while another has it; None raises BusyError.

    Where no lock can be made, as in a read-only folder, the block runs without one.
    """
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    descriptor = None
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = _acquire(path)
            break
        except (BusyError, FileNotFoundError):  # or another run has just removed the empty folder
            if waiting is None or os.path.islink(path):
                raise BusyError from None
            waiting()
            time.sleep(_POLL_SECONDS)
        except OSError:
            break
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


def _acquire(path: Path) -> int:
    if sys.platform == "win32":  # this file is deleted when its process ends
        try:
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            raise BusyError from None
    import fcntl

    descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(descriptor), path.stat()):  # its holder may have removed it
            return descriptor
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
            return descriptor  # a file system without locks
    os.close(descriptor)
    raise BusyError
