import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

import bss_cli
from tests import synthetic
from tests.synthetic import convolved, error_db


def test_a_result_folder_keeps_the_contract(bss):
    parts = synthetic.images(2, 3)
    audio = bss.scene(parts=parts)
    output = bss("separate", "mix.wav", "--config", "gl3lo.yaml", "-n", 2, "--refs", "refs").stdout
    assert "separated/mix" in output

    for name in ("source1.wav", "source2.wav"):
        info = sf.info(f"separated/mix/{name}")
        assert (info.channels, info.samplerate, info.frames) == (1, 8000, len(audio))
        assert info.subtype == "FLOAT"
    assert error_db(convolved(bss.filters(), audio), bss.sources()) < -80
    metadata = json.loads(sf.SoundFile("separated/mix/filters.wav").comment)
    expected = {"format_version": 1, "sources": 2, "microphones": 3, "taps": 2048, "delay": 1024}
    report = bss.report()
    assert expected.items() <= metadata.items() <= report["filters"].items()
    assert bss_cli.load_recipe(report["recipe"]) == bss_cli.load_recipe("gl3lo")
    assert {"stft", "ica", "permutation", "write"} <= set(report["seconds"])

    energies = np.array([(convolved(bss.filters(), image) ** 2).sum(axis=0) for image in parts])
    sir = 10 * np.log10(energies / energies[::-1]).max(axis=1)
    np.testing.assert_allclose(report["sir"]["output_db"], sir, atol=0.01)
    assert report["sir"]["mean_improvement_db"] > 10


def test_the_oracle_needs_images_and_is_labelled(bss):
    bss.scene()
    assert "--refs" in bss("separate", "mix.wav", "-c", "oracle", status=2).stderr
    assert bss.json("separate", "mix.wav", "-c", "oracle", "--refs", "refs")[0]["blind"] is False


@pytest.mark.parametrize(
    "options",
    [["-n", 0], ["-n", "few"], ["-n", 99], ["--channels", "1"], ["--channels", "a,b"], ["-j", 0]],
)
def test_wrong_usage_exits_with_2(bss, options):
    assert bss("separate", "mix.wav", *options, status=2).stdout == ""


def test_a_missing_file_is_a_failed_input_with_a_json_line(bss):
    (line,) = bss.json("separate", "absent.wav", status=1)
    assert line["status"] == "failed"
    assert line["error"].startswith("absent.wav: no such file")


def test_no_control_codes_without_a_terminal_and_silence_when_quiet(bss):
    bss.write("a\x1b[31m.wav", synthetic.mixed(synthetic.images()))
    process = bss.start("separate", ".", "-c", "gl1", env=os.environ | {"FORCE_COLOR": "1"})
    assert "\x1b" not in "".join(process.communicate())
    result = bss("separate", ".", "-c", "gl1", "-q", "--overwrite")
    assert result.stdout + result.stderr == ""


def test_a_terminal_gets_a_progress_bar_that_stays_out_of_the_json(bss):
    bss.scene()
    ours, theirs = pty.openpty()
    terminal = os.environ | {"TERM": "xterm"}
    process = bss.start("separate", "mix.wav", "-c", "gl1", "--json", stderr=theirs, env=terminal)
    assert json.loads(process.communicate()[0])["status"] == "done"
    assert "━".encode() in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bss_cli", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}


def test_heavy_imports_stay_off_the_start_up_path(bss):
    bss.scene()
    assert "numpy" not in imported_by("--help") | imported_by("separate", "--help")
    heavy = {"matplotlib", "distributed"}
    assert not heavy & imported_by("separate", "mix.wav", "-c", "auto")
    for command in ["recipes"], ["revise", "separated/mix", "--name", "1=Anna"]:
        assert "numba" not in imported_by(*command)


def test_version_and_examples_in_every_help(bss):
    assert bss("--version").stdout == f"bss {bss_cli.__version__}\n"
    for command in ("separate", "revise", "eval", "apply", "compare", "recipes", "mix", "demo"):
        assert f"  bss {command}" in bss(command, "--help").stdout


def test_recipes_are_listed_printed_and_completed(bss):
    assert "jd-continuity" in bss("recipes").stdout
    Path("mine.yaml").write_text(bss("recipes", "segments").stdout)
    assert bss_cli.load_recipe("mine.yaml") == bss_cli.load_recipe("segments")
    assert "ica" in json.loads(bss("recipes", "--schema").stdout)["properties"]
    typed = {
        "_BSS_COMPLETE": "complete_bash",
        "COMP_WORDS": "bss separate -c gl",
        "COMP_CWORD": "3",
    }
    assert bss.start(env=os.environ | typed).communicate()[0].split() == ["gl1", "gl3", "gl3lo"]


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [("matplotlib", ["--html"], "report"), ("distributed", ["--scheduler", "unused"], "cluster")],
)
def test_a_missing_extra_is_named_before_any_work(bss, monkeypatch, module, option, extra):
    bss.scene()
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in bss("separate", "mix.wav", *option, status=2).stderr
    assert not Path("separated").exists()
