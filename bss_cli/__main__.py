"""The `bss` command, also as `python -m bss_cli`."""

import gc
import os
import signal
import sys

from bss_cli.cli.process import expand_wildcards, guard_streams, keep_freed_memory

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> None:
    """Set up the process, then run the command line."""
    # bss fills the cores with its own threads and workers, so BLAS threads would only compete.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    keep_freed_memory()
    # SIGTERM cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    guard_streams()
    # Imports make many objects and little garbage, so collecting often would only slow start-up.
    gc.set_threshold(200_000)
    try:
        from bss_cli.cli.app import app

        arguments = expand_wildcards(sys.argv[1:]) if os.name == "nt" else sys.argv[1:]
        app(arguments, prog_name="bss")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # avoids a slow garbage collection at exit


if __name__ == "__main__":
    main()
