"""Kernels: how they are called, where their code is kept, and that none leaves its arrays."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from bss_cli import load_recipe, separate
from bss_cli.core.jit import code_cache
from bss_cli.core.jit.compiled import compiled
from bss_cli.errors import describe
from tests import synthetic

KERNELS = """
import os
from bss_cli.core.jit.compiled import compiled

OFFSET = int(os.environ.get("OFFSET", 1))

STEPS = (0, int(os.environ.get("STEP", 0)))

def shifted(value, more=int(os.environ.get("MORE", 0))):
    return value + OFFSET + STEPS[1] + more

@compiled
def scale_rows(values, gain, rows):
    for i in range(rows):
        for j in range(values.shape[1]):
            values[i, j] = shifted(gain * values[i, j])

@compiled
def checks(values):
    if values[0]:
        raise ValueError
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "cache" / "bss"


@pytest.fixture
def run(bss, folder):
    """Runs statements in a new process, beside the kernels above; gives stdout and stderr."""
    Path("sample.py").write_text(KERNELS)

    def run(statements, **environment):
        command = [sys.executable, "-c", f"import sys, numpy as np, sample\n{statements}"]
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        return done.stdout, done.stderr

    return run


def test_a_kernel_takes_any_dtype_but_no_strides_and_must_not_raise(run):
    printed, errors = run("""
import logging; logging.basicConfig(); logging.getLogger("bss_cli").setLevel("DEBUG")
for dtype in np.float32, np.complex128:
    sample.scale_rows(values := np.ones((3, 1), dtype), 0.5, 2)
    print(values.real.ravel().tolist())
try:
    sample.checks(np.ones(1))
finally:
    sample.scale_rows(np.ones((3, 2)).T, 0.5, 2)
""")
    assert printed == "[1.5, 1.5, 1.0]\n" * 2
    assert "can raise or allocate" in errors and "C-contiguous" in errors


SHOW = "sample.scale_rows(a := np.zeros((1, 1)), 1.0, 1); print(a[0, 0], 'numba' in sys.modules)"


def test_code_is_kept_until_a_constant_a_tuple_or_a_default_changes(run):
    changes = [{}, {"OFFSET": "2"}, {"STEP": "2"}, {"MORE": "3"}]
    assert [run(SHOW, **one)[0] for one in changes] == [f"{k}.0 False\n" for k in (1, 2, 3, 4)]
    assert run(f"sys.executable = 'gone'; {SHOW}")[0] == "1.0 False\n"


def test_another_numba_gives_another_name(run):
    program = (
        "from bss_cli.core.jit.identity import *; print(kernel_name(sample.shifted, (), None))"
    )
    Path("other/numba").mkdir(parents=True)
    for name in "__init__.py", "_version.py":
        Path("other/numba", name).write_text("version = '9.9'")
    names = [run(program)[0], run(program)[0], run(program, PYTHONPATH="other")[0]]
    assert names[0] == names[1] != names[2] != ""


def test_start_up_output_and_numba_s_config_file_do_not_reach_the_translator(run):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("import os; os.write(1, b'hi '); print('there')")
    Path(".numba_config.yaml").write_text("disable_jit: 1")
    assert run(SHOW, PYTHONPATH="site")[0] == "hi there\n1.0 False\n"


def test_the_translator_is_started_again_after_ctrl_c(run):
    program = f"""
import os
sample.scale_rows(np.zeros((1, 1), np.float32), 1.0, 1)
import psutil
(child,) = psutil.Process().children()
child.kill()  # as Ctrl-C does, unless the tests run in the background
os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
{SHOW}
"""
    assert run(program)[0] == "1.0 False\n"


def test_a_kernel_that_is_edited_under_a_running_process_poisons_nothing(run):
    edited = KERNELS.replace("value + OFFSET", "value - OFFSET")
    assert run(f"open('sample.py', 'w').write({edited!r}); {SHOW}")[0] == "1.0 True\n"
    Path("sample.py").write_text(KERNELS + "\n")  # another size, or Python would trust its .pyc
    assert run(SHOW)[0] == "1.0 False\n"


@pytest.mark.parametrize(
    "fault",
    [
        "sys.executable = None",
        "sys.executable = 'gone/python'",
        "import os; os.symlink('/bin/echo', 'python'); sys.executable = os.path.abspath('python')",
        "from bss_cli.core.jit import machine_code; machine_code.load = None",
    ],
)
def test_numba_stands_in_where_the_loader_fails(run, fault):
    assert run(f"{fault}; {SHOW}") == ("1.0 True\n", "")


def test_plain_numba_separates_as_the_loader_does_and_only_on_request(bss):
    bss.write("mix.wav", synthetic.mixed(synthetic.images()))
    command = ["separate", "mix.wav", "-c", "auxiva"]
    assert bss.start(*command, env=os.environ | {"BSS_PLAIN_NUMBA": "1"}).wait() == 0
    program = """
import sys, soundfile, bss_cli
for recipe in "auto", "auxiva", "ilrma", "cacgmm", "fastmnmf":
    bss_cli.separate(*soundfile.read("mix.wav"), recipe)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    bss(*command, "-o", "loaded")
    assert synthetic.error_db(bss.sources(), bss.sources("loaded/mix")) < -50


def test_damaged_code_is_not_loaded(folder):
    code_cache.write("one", b"code")
    assert code_cache.read("one") == b"code"
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert code_cache.read("one") is None


def test_the_temporary_folder_serves_only_if_it_is_private(folder):
    folder.parent.write_text("a file, so that no folder can be made here")
    code_cache.write("one", b"code")
    assert code_cache.read("one") == b"code"
    (private,) = folder.parents[1].glob("bss-kernels-*")
    private.chmod(0o777)
    assert code_cache.read("one") is None
    code_cache.write("two", b"code")
    assert [path.stem for path in private.iterdir()] == ["one"]


def test_only_the_run_that_compiles_says_so(bss, folder):
    bss.write("mix.wav", synthetic.mixed(synthetic.images()))
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # a user's settings are not for us
    command = ["separate", "mix.wav", "-c", "natural-gradient", "--overwrite"]
    first, second = (bss.start(*command, env=environment).communicate()[1] for _ in range(2))
    assert (first.count("compiling"), second.count("compiling")) == (1, 0)
    assert "Traceback" not in first


@pytest.mark.parametrize("recipe", ["auto", "auxiva", "ilrma", "cacgmm", "fastmnmf"])
def test_plain_python_gives_the_same_within_the_arrays_bounds(recipe, monkeypatch):
    """Machine code does not check its indices, and Python does."""
    audio = synthetic.mixed(synthetic.images(seconds=2))[:1300]
    brief = {
        "auto": ["refine.iterations=1", "polish.rounds=1", "polish.iterations=2"],
        "cacgmm": ["spatial.iterations=2"],
        "fastmnmf": ["spatial.iterations=2"],
    }
    brief["auto"] += ["ica.fastica_iterations=2", "ica.iterations=2"]
    settings = load_recipe(recipe, ["stft.frame=66", *brief.get(recipe, ["ica.iterations=2"])])
    fast = separate(audio, 1000, settings).sources
    for name, module in list(sys.modules.items()):
        for key, value in list(vars(module).items()) if name.startswith("bss_cli") else ():
            if getattr(value, "__code__", None) is compiled(print).__code__:
                monkeypatch.setattr(module, key, value.__wrapped__)
    slow = separate(audio, 1000, settings).sources
    assert 0 < np.std(slow - fast) < 1e-2 * np.std(fast)


def test_a_library_that_fails_for_want_of_memory_is_not_blamed():
    error = OSError("Could not find/load shared object file 'libllvmlite.so'")
    error.__context__ = OSError("libllvmlite.so: failed to map segment from shared object")
    assert describe(error).startswith("out of memory.")
