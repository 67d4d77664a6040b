"""The manual's examples run, and its references say what the code says."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile as sf
import yaml

import bss_cli
from tests import synthetic
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda page: page.name)
def test_shell_examples_run(bss, page):
    """Blocks marked `sh` run; those marked `console` install things or need other machines."""
    script = "".join(blocks(page, "sh"))
    if "ffmpeg" in script and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    bss.scene()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["sh", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True
    )
    assert run.returncode == 0, run.stderr.decode()
    if "afir" in script:
        assert synthetic.error_db(sf.read("sources.wav")[0], bss.sources("quick/mix")) < -80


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


def test_every_key_of_a_report_is_documented(bss):
    bss.scene()
    bss("separate", "mix.wav", "-c", "gl1", "--refs", "refs")
    report, text = bss.report(), (ROOT / "docs/results.md").read_text("utf-8")
    keys = [*report, *report["input"], *report["sir"], *report["alignment"]]
    assert [key for key in keys if f"`{key}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
