"""The `bss` command, also as `python -m bss_cli`."""

import gc
import io
import os
import signal
import sys

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> None:
    """Set up the process, then run the command line."""
    # Our own threads and workers fill the cores; BLAS threads would only fight them.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # Being told to stop cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a file's name can hold any bytes
    # Start-up makes objects by the hundred thousand, and next to no garbage.
    gc.set_threshold(200_000)
    try:
        from bss_cli.cli.app import app

        app(prog_name="bss")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # or the interpreter would trace them all on its way out


if __name__ == "__main__":
    main()
