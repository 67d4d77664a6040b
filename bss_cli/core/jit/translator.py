"""The program that translates kernels to object code, with Numba.."""

import gc
import os
import pickle
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from bss_cli.core.jit.identity import Signature, kernel_name, tools, with_helpers
from bss_cli.core.jit.machine_code import load, target, target_machine
from bss_cli.core.jit.plain_numba import make_callable
from bss_cli.core.jit.translator_process import READY


def main() -> None:
    """Answer each request on stdin with object code, or with the reason why there is none."""
    gc.disable()  # this process is short-lived, and Numba makes many objects
    tools()  # read now, while the files are those that were imported
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that is printed from here on reaches the answers
    answers.write(READY)
    answers.flush()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            answer: bytes | str = _object_code(*pickle.load(sys.stdin.buffer))
        except Exception:
            answer = traceback.format_exc()
        pickle.dump(answer, answers)
        answers.flush()


def _object_code(module: str, kernel: str, signature: Signature, name: str) -> bytes:
    function = getattr(import_module(module), kernel).__wrapped__
    if kernel_name(function, signature, target()) != name:
        raise RuntimeError("its source is not the same here as in the process that asks")
    code = _translate(list(with_helpers(function)), signature, name)
    load(code, name)  # LLVM aborts on code that it cannot load, and had better do so here
    return code


def _translate(functions: Sequence[FunctionType], signature: Signature, name: str) -> bytes:
    """An object file in which the C function `name` runs the first function; it calls the rest."""
    for function in functions:
        make_callable(function)
    words: dict[str, Any] = {}
    arguments = []
    for number, (dtype, axes) in enumerate(signature):
        element, shape = numba.from_dtype(np.dtype(dtype)), [f"n{number}_{k}" for k in range(axes)]
        words[f"a{number}"] = numba.types.CPointer(element) if axes else element
        words |= dict.fromkeys(shape, numba.intp)
        arguments.append(f"carray(a{number}, ({', '.join(shape)},))" if axes else f"a{number}")
    source = f"lambda {', '.join(words)}: kernel({', '.join(arguments)})"
    entry = eval(source, {"kernel": functions[0], "carray": numba.carray})
    entry = numba.cfunc(numba.void(*words.values()), error_model="numpy")(entry)

    module = llvm.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = name
    _optimize(module, name)
    return bytes(target_machine().emit_object(module))


def _optimize(module: Any, name: str) -> None:
    """Leave only what the function `name` reaches, and check that nothing of Python is in that."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    tuning = llvm.PipelineTuningOptions(3)
    # The loops are short, so that more code for each would spend its time on the odd last steps.
    tuning.loop_interleaving = tuning.loop_unrolling = tuning.slp_vectorization = False
    tuning.inlining_threshold = 1_000_000  # a call would pass each array as a dozen numbers
    builder = llvm.create_pass_builder(target_machine(), tuning)
    builder.getModulePassManager().run(module, builder)
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()  # sees that the kernel never fails, which drops the error handling
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    needs = [one.name for one in module.functions if one.is_declaration]
    if foreign := [need for need in needs if need.startswith(("Py", "numba", "NRT"))]:
        raise TypeError(f"the kernel {name} can raise or allocate: it needs {foreign}")


if __name__ == "__main__":
    main()
