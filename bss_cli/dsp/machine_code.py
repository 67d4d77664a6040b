"""Machine code for kernels: Numba translates them, and LLVM alone loads the result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

# Without Numba's reference counts (_nrt), and in one piece, the code is self-contained.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "_nrt": False, "forceinline": True}


@cache
def target() -> tuple[str, str, str, str]:
    """What the code is made for: the system, the processor, its features, and the loader."""
    features = ""
    with suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def translate(
    functions: Sequence[FunctionType], signature: Sequence[tuple[str, int]], name: str
) -> bytes:
    """An object file in which the C function `name` runs the first function; it calls the rest."""
    import numba

    for function in functions:
        _make_callable(function)
    words: dict[str, Any] = {}
    arguments = []
    for number, (dtype, axes) in enumerate(signature):
        element, shape = numba.from_dtype(np.dtype(dtype)), [f"n{number}_{k}" for k in range(axes)]
        words[f"a{number}"] = numba.types.CPointer(element) if axes else element
        words |= dict.fromkeys(shape, numba.intp)
        arguments.append(f"carray(a{number}, ({', '.join(shape)},))" if axes else f"a{number}")
    source = f"lambda {', '.join(words)}: kernel({', '.join(arguments)})"
    entry = eval(source, {"kernel": functions[0], "carray": numba.carray})
    with _plain_translation():
        entry = numba.cfunc(numba.void(*words.values()), error_model="numpy")(entry)

    module = llvm.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = name
    _optimize(module, name)
    return bytes(_machine().emit_object(module))


def load(code: bytes, name: str) -> int:
    """The address of a function of an object file, for the rest of the process's life."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))


@cache
def _make_callable(function: FunctionType) -> None:
    from numba.extending import register_jitable

    register_jitable(**_OPTIONS)(function)


@contextmanager
def _plain_translation() -> Iterator[None]:
    """Numba would optimise each helper, and again in each caller, which triples the wait."""
    from numba import config
    from numba.core.compiler_lock import global_compiler_lock

    wanted = {"OPT": type(config.OPT)(0), "BOUNDSCHECK": 0, "DISABLE_JIT": 0}
    with global_compiler_lock:  # the program that called us may use Numba too
        before = {key: getattr(config, key) for key in wanted}
        vars(config).update(wanted)
        try:
            yield
        finally:
            vars(config).update(before)


def _optimize(module: Any, name: str) -> None:
    """Leave only what the function `name` reaches, and check that nothing of Python is in that."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    tuning = llvm.PipelineTuningOptions(3)
    # The loops are short, so that more code for each would spend its time on the odd last steps.
    tuning.loop_interleaving = tuning.loop_unrolling = tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(_machine(), tuning)
    builder.getModulePassManager().run(module, builder)
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()  # sees that the kernel never fails, which drops the error handling
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    needs = [one.name for one in module.functions if one.is_declaration]
    if foreign := [need for need in needs if need.startswith(("Py", "numba", "NRT"))]:
        raise TypeError(f"the kernel {name} can raise or allocate: it needs {foreign}")


def _machine() -> Any:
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
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
