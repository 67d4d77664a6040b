"""Machine code for kernels: another process translates them, and LLVM loads the result."""

import atexit
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from bss_cli.errors import BssError


@cache
def target() -> tuple[str, str, str, str]:
    """What the code is made for: the system, the processor, its features, and the loader."""
    features = ""
    with suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def translate(kernel: FunctionType, signature: object, name: str) -> bytes:
    """An object file in which the C function `name` runs a kernel."""
    try:
        process = _translator(os.getpid())
        assert process.stdin and process.stdout
        pickle.dump((kernel.__module__, kernel.__name__, signature, name), process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except BaseException as error:
        _translator.cache_clear()  # its answer may still come, and must not pass for the next
        if not isinstance(error, OSError | EOFError):
            raise
        raise BssError(
            "the compiler did not start, or was killed. "
            f"`{sys.executable} -c 'import numba'` shows whether it is installed."
        ) from None
    if isinstance(answer, str):
        raise TypeError(f"{kernel.__name__} cannot be compiled:\n{answer}")
    return bytes(answer)


def load(code: bytes, name: str) -> int:
    """The address of a function of an object file, for the rest of the process's life."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))


@cache
def _translator(parent: int) -> "subprocess.Popen[bytes]":
    """A process of its own, since Numba's settings are global and our caller may use it too.

    Numba's optimiser is off: it would work on each helper, and again in each caller.
    """
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-P", "-m", "bss_cli.dsp.translator"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment, **pipes)

    @atexit.register
    def end() -> None:
        if os.getpid() == parent:
            process.kill()
            process.communicate()

    return process


def target_machine() -> Any:
    """LLVM's code generator for this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features, _ = target()
    relocation = "static" if triple.startswith("x86") else "pic" if "ppc" in triple else "default"
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


@cache
def _engine() -> Any:
    llvm.check_jit_execution()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
