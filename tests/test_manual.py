"""The manual's examples run, and its references say what the code says."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import yaml

import bss_cli
from bss_cli.core.records import Record
from bss_cli.evaluation.records import BssEval
from bss_cli.result.records import Fingerprint
from bss_cli.result.report import Result
from tests import synthetic
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MANUAL = "".join(page.read_text("utf-8") for page in PAGES)
UNDOCUMENTED = (Fingerprint, BssEval)  # one is private, and the other's keys follow a pattern


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_in_shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["sh", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True
    )
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda page: page.name)
def test_shell_examples_run(bss, page):
    """Blocks marked `sh` run; those marked `console` install things or need other machines."""
    script = "".join(blocks(page, "sh"))
    if "ffmpeg" in script and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    bss.scene()
    run_in_shell(script)


def test_the_python_example_runs_and_the_page_names_the_whole_api(bss):
    bss.scene()
    page, names = ROOT / "docs/api.md", {}
    exec("".join(blocks(page, "python")), names)
    assert (names["again"] == names["result"].sources).all()
    assert [name for name in bss_cli.__all__ if f"`{name}" not in page.read_text("utf-8")] == []


def test_the_live_example_gives_every_sample(bss):
    audio, names = bss.scene(), {}
    exec("".join(blocks(ROOT / "docs/live.md", "python")), names)
    assert names["sources"].shape == audio.shape


def test_the_example_recipe_is_the_defaults():
    (text,) = blocks(ROOT / "docs/recipes.md", "yaml")
    assert bss_cli.load_recipe(yaml.safe_load(text) | {"array": None}) == bss_cli.load_recipe({})


def test_the_recipe_reference_equals_the_models():
    script = runpy.run_path(ROOT / "scripts/recipe_reference.py")
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run scripts/recipe_reference.py"


def keys_of(record):
    """The keys of a record's type and of the records within it."""
    for name, field in record.model_fields.items():
        yield name
        for kind in {field.annotation, *get_args(field.annotation)}:
            if isinstance(kind, type) and issubclass(kind, Record) and kind not in UNDOCUMENTED:
                yield from keys_of(kind)


def test_every_key_that_a_report_can_have_is_documented():
    keys = set(keys_of(Result)) - {"scores"}
    assert {"overlap_db", "tarl_bins", "exact"} <= keys
    assert [key for key in sorted(keys) if not re.search(rf"[`.]{key}[`.\[]", MANUAL)] == []


@pytest.mark.parametrize("recipe", ["adaptive", "auto", "bleed", "cacgmm"])
def test_the_evidence_of_every_kind_of_separator_is_documented(recipe):
    talk = synthetic.conversation(close=True)[:, : 10 * synthetic.RATE]
    for parts in talk, synthetic.images():
        result = bss_cli.separate(synthetic.mixed(parts), synthetic.RATE, recipe, dereverb=True)
        assert [key for key in result.separator if f"`{key}`" not in MANUAL] == []


def test_every_warning_code_is_documented_and_tested():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("bss_cli/**/*.py"))
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    table = re.search(r"## Warnings.*?\n## ", (ROOT / "docs/recording.md").read_text("utf-8"), re.S)
    first_cells = "".join(re.findall(r"^\| ([^|]*)", table[0], re.M))
    documented = set(re.findall(r"`([a-z-]+)`", first_cells))
    given = set(re.findall(r'Notice\(\s*"([a-z-]+)"', source))
    assert len(given) > 20 and not given - documented
    assert [code for code in sorted(documented) if f'"{code}"' not in tests] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_ffmpeg_command_gives_the_sources(bss, count):
    bss.scene(parts=synthetic.images(count))
    run_in_shell("".join(blocks(ROOT / "docs/results.md", "sh")))
    theirs = np.transpose([bss.read(f"ffmpeg{n + 1}.wav") for n in range(count)])
    assert synthetic.error_db(theirs, bss.sources("quick/mix")) < -80
