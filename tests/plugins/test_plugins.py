"""Methods from another package, which pip builds and installs."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from tests import synthetic


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, package = tmp_path_factory.mktemp("site"), Path(__file__).with_name("package")
    offline = "--no-index", "--no-deps", "--no-build-isolation"
    command = sys.executable, "-m", "pip", "install", *offline, "--target", folder, package
    subprocess.run(command, check=True, capture_output=True)
    return folder


@pytest.fixture
def run(bss, site):
    def run(*arguments, status=0):
        process = bss.start(*arguments, env=os.environ | {"PYTHONPATH": str(site)})
        output, errors = process.communicate()
        assert process.returncode == status, errors
        return output, errors

    bss.scene()
    return run


def test_they_work_in_recipes_workers_and_compare(bss, run):
    Path("mine.yaml").write_text("ica: {method: Plain_IVA, iterations: 30}\nstft: {frame_ms: 128}")
    bss.write("again.wav", bss.read("mix.wav"))
    run("separate", "mix.wav", "again.wav", "-c", "mine.yaml")
    assert synthetic.si_sdr(bss.sources("separated/again"), synthetic.images()) > 10
    assert bss.report()["recipe"]["ica"]["iterations"] == 30
    assert bss.report()["plugins"] == {"ica": {"package": "bss-example", "version": "1"}}

    Path("loud.yaml").write_text("permutation: loudness")
    output, _ = run("compare", "mix.wav", "-c", "loud.yaml", "-c", "mine.yaml", "--json")
    ranked = [(one["name"], one["status"]) for one in json.loads(output)["results"]]
    assert ranked == [("mine", "done"), ("loud", "done")]


def test_the_schema_has_those_that_work_and_the_others_are_named(run):
    output, errors = run("recipes", "--schema")
    schema = jsonschema.Draft202012Validator(json.loads(output))
    assert schema.is_valid({"ica": {"method": "plain-iva", "contrast": "laplace"}})
    assert not schema.is_valid({"ica": {"method": "plain-iva", "contrast": "gauss"}})
    assert not schema.is_valid({"ica": "unloadable"})
    assert "'unloadable' of the package bss-example cannot be loaded" in errors
    assert "'auxiva' of the package bss-example has the name of another" in errors


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ("ica=unloadable", 2, "No module named 'bss_example_missing'"),
        ("permutation=no-permutation", 1, "with each output once"),
        ("permutation=raising", 1, "bss-example failed (ZeroDivisionError"),
        ("ica=auxiva", 0, ""),
    ],
)
def test_a_broken_one_stops_only_the_recipe_that_names_it(run, setting, status, words):
    assert words in run("separate", "mix.wav", "-c", "gl1", "--set", setting, status=status)[1]


def test_its_error_shows_its_file_and_line(run):
    _, errors = run("separate", "mix.wav", "-c", "gl1", "--set", "permutation=raising", status=1)
    file, line = re.search(r"in (\S+\.py), line (\d+)", errors).groups()
    assert "/ 0" in Path(file).read_text().splitlines()[int(line) - 1]
