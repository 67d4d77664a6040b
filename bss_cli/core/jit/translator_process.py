"""Asking `translator` for object code, in a process of its own.

Numba's settings are global, and our caller may use it too.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType

from bss_cli.core.jit.identity import Signature

READY = b"bss translator ready\n"
"""Ends whatever Python, or a site's hooks, print at start-up."""
_START_SECONDS = 120


def translate(kernel: FunctionType, signature: Signature, name: str) -> bytes:
    """An object file in which the C function `name` runs a kernel."""
    if (process := _translator(os.getpid())) and process.poll() is not None:
        _translator.cache_clear()  # it was killed since its last answer
        process = _translator(os.getpid())
    if not (process and process.stdin and process.stdout):
        raise RuntimeError(f"{sys.executable} does not start the translator")
    try:
        pickle.dump((kernel.__module__, kernel.__name__, signature, name), process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except BaseException:
        _end(process, os.getpid())  # its answer may still come, and must not pass for the next
        raise
    if isinstance(answer, str):
        raise RuntimeError(f"{kernel.__name__} cannot be translated:\n{answer}")
    return bytes(answer)


@cache
def _translator(parent: int) -> "subprocess.Popen[bytes] | None":
    # Where Python is embedded or frozen, the executable is some other program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    # Numba's optimiser would work on each helper, and again in each caller.
    environment["NUMBA_OPT"] = "0"
    environment["PYTHONOPTIMIZE"] = str(sys.flags.optimize)
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "bss_cli.core.jit.translator"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        cwd=Path(__file__).parent,  # Numba obeys a .numba_config.yaml in the working folder
    )
    atexit.register(_end, process, parent)
    (deadline := threading.Timer(_START_SECONDS, process.kill)).start()
    try:
        return process if any(line.endswith(READY) for line in process.stdout or ()) else None
    finally:
        deadline.cancel()


def _end(process: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() == parent:
        process.kill()
        with suppress(OSError), process:  # closes the pipes, and waits
            pass
