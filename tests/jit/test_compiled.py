"""Kernels: how they are called, when they are compiled, and that none leaves its arrays."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bss_cli import load_recipe, separate
from bss_cli.core.jit import compiled
from bss_cli.errors import describe
from tests import synthetic

MODULES = {
    "constants.py": "OFFSET = 1\nSTEPS = (0, 0)\n",
    "helpers.py": """
import constants
from constants import OFFSET

def shifted(value, more=0):
    return value + OFFSET + constants.STEPS[1] + more
""",
    "sample.py": """
from bss_cli.core.jit import compiled
from helpers import shifted

@compiled
def scale(values, gain):
    for i in range(len(values)):
        values[i] = shifted(gain * values[i])
""",
}
START = "import logging, numpy as np, sample; logging.basicConfig(level='INFO')\n"
SHOW = "sample.scale(values := np.ones(1), 2.0); print(values[0])"


@pytest.fixture
def start(bss, monkeypatch):
    """Starts statements in a new process, beside the modules above."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name, text in MODULES.items():
        Path(name).write_text(text)

    def start(statements=SHOW, **environment):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", START + statements],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def outcome(process):
    """What a process printed, and how often it said that it compiles."""
    printed, log = process.communicate()
    assert process.returncode == 0, log
    return printed.strip(), log.count("compiling, which takes some seconds on the first run.")


@compiled
def divide(values, divisor, results):
    for i in range(len(values)):
        results[i] = values[i] / divisor


def test_floats_are_float32_and_a_division_by_zero_does_not_raise():
    values, results = np.ones(1), np.zeros(1)
    divide(values, 0.1, results)
    assert results[0] == pytest.approx(1 / float(np.float32(0.1)), rel=1e-12)
    divide(values, 0.0, results)
    assert results[0] == np.inf


def test_a_kernel_takes_read_only_arrays_but_no_strides():
    results = np.zeros(1)
    divide(np.ones(1), 2, results)
    divide(np.frombuffer(np.float64(3).tobytes()), 2, results)
    assert results[0] == 1.5
    with pytest.raises(TypeError, match="C-contiguous"):
        divide(np.ones(4)[::2], 2, np.zeros(2))


def test_commands_that_do_not_separate_do_not_import_numba(bss):
    bss("demo", "-o", "demo")
    bss("separate", "demo/mix.wav", "-c", "auxiva")
    bss.write("long.wav", np.zeros((2_200_000, 4)), subtype="PCM_24")
    program = """
import sys, bss_cli
from bss_cli.cli.app import app
bss_cli.read_audio("long.wav")
for command in sys.argv[1:]:
    assert not app(command.split(), standalone_mode=False), command
    assert "numba" not in sys.modules, command
"""
    commands = [
        "--help",
        "recipes",
        "eval separated/mix --refs demo/refs",
        "apply separated/mix demo/mix.wav -o applied",
        "revise separated/mix --name 1=Anna -o revised",
    ]
    subprocess.run([sys.executable, "-c", program, *commands], check=True)


def test_only_a_run_that_compiles_says_so_and_only_once(start):
    two_types = f"sample.scale(np.ones(1, np.float32), 2.0); {SHOW}"
    assert [outcome(start(two_types)) for _ in range(2)] == [("3.0", 1), ("3.0", 0)]


def test_an_edit_in_another_module_takes_effect(start):
    assert outcome(start()) == ("3.0", 1)
    for name, old, new, expected in [
        ("constants.py", "OFFSET = 1", "OFFSET = 2", "4.0"),
        ("constants.py", "(0, 0)", "(0, 1)", "5.0"),
        ("helpers.py", "more=0", "more=1", "6.0"),
        ("helpers.py", "value + OFFSET", "value - OFFSET", "2.0"),
    ]:
        Path(name).write_text(Path(name).read_text().replace(old, new))
        assert outcome(start()) == (expected, 1)


def test_a_read_only_installation_works_with_and_without_a_home(start):
    # A file in a folder's place stops even root from writing there.
    Path("__pycache__").touch()
    Path("blocked").touch()
    for home, notices in ("blocked", [1]), ("home", [1, 0]):
        folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(Path(home).absolute()))
        assert [outcome(start(**folders)) for _ in notices] == [("3.0", n) for n in notices]


def test_a_damaged_cache_file_is_not_fatal(start):
    outcome(start())
    (path,) = Path("__pycache__").glob("*.nbc")
    path.write_bytes(path.read_bytes()[:100])
    assert outcome(start()) == ("3.0", 1)


def test_threads_and_processes_can_make_the_first_call_at_once(start):
    program = """
from concurrent.futures import ThreadPoolExecutor
rows = np.ones((4, 1), "{}")
list(ThreadPoolExecutor(4).map(lambda row: sample.scale(row, 2.0), rows))
print(rows.sum())
"""
    for notices in 1, 0:
        processes = [start(program.format(dtype)) for dtype in ("float32", "float64")]
        assert list(map(outcome, processes)) == [("12.0", notices)] * 2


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


def test_loading_a_kernel_is_not_counted_as_a_stages_own_time(bss):
    bss.scene()
    bss.write("again.wav", bss.read("mix.wav"))
    bss("separate", "mix.wav", "again.wav", "-c", "gl1")  # one fresh worker runs both
    first, second = (bss.report(f"separated/{name}")["seconds"] for name in ("mix", "again"))
    assert "compile" in first and "compile" not in second
