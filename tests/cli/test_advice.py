"""Every command that bss prints runs as printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests import talk
from tests.synthetic import at_once, conversation, mixed

CROWD = mixed(at_once(3, 2), 40)


def printed_commands(output):
    found = re.findall(r"(?:: |^  )bss (.*)$", output.stderr + output.stdout, re.M)
    return list(map(shlex.split, found))


def follow_advice(bss, *arguments, status=0):
    """Run a command, and then the first one that it prints."""
    command, *_ = printed_commands(bss(*arguments, status=status))
    bss(*command)
    return command


def test_the_advice_to_use_adaptive_keeps_the_input_and_output_options(bss):
    with_noise = np.c_[np.random.default_rng(0).normal(size=len(CROWD)), CROWD]
    Path("-my talk.raw").write_bytes(with_noise.astype("<f4").tobytes())
    options = ["--raw", "f32le,16000,3", "--channels", "2,3", "-o", "my results", "-c", "auto"]
    options += ["--format", "pcm16", "--export", "npz", "--set", "reference_microphone=3"]
    follow_advice(bss, "separate", *options, "--", "-my talk.raw")
    report = bss.report("my results/-my talk")
    assert (len(report["sources"]), report["channels_used"]) == (3, [2, 3])
    assert (report["output"]["format"], report["reference_microphone"]) == ("pcm16", 3)
    assert "filters.npz" in report["files"]


def test_the_advice_works_for_stacked_files(bss):
    files = [bss.write(f"mic{m}.wav", CROWD[:, m], 16_000) for m in range(2)]
    follow_advice(bss, "separate", "--stack", *files, "-c", "auto")
    assert len(bss.report("separated/mic0")["sources"]) == 3


def test_advice_for_a_manifests_row_replaces_no_other_rows_result(bss):
    bss.write("mix.wav", CROWD, 16_000)
    Path("set.csv").write_text("input,name,recipe\nmix.wav,first,auto\nmix.wav,mix,gl1\n")
    follow_advice(bss, "separate", "--manifest", "set.csv")
    assert len(bss.report("separated/mix")["sources"]) == 2
    assert len(bss.report("separated/first-again/mix")["sources"]) == 3


def test_a_pipe_gets_advice_but_no_command(bss):
    process = bss.start(
        "separate", "-", "-c", "auto", stdin=bss.write("x.wav", CROWD, 16_000).open()
    )
    assert "run the same command with -c adaptive --overwrite." in process.communicate()[1]


@pytest.mark.parametrize(
    ("odds", "option", "folder", "people"),
    [(1, "-n", "out/mix", 3), (-1, "--merge", "out/mix-revised", 2)],
)
def test_a_doubts_command_settles_it(bss, monkeypatch, odds, option, folder, people):
    first, second, third = map(talk.seat, (20, 130, 250))
    plan = [*talk.in_turn((0, first), (1, second), seconds=9), (2, 20, 25, third)]
    bss.write("mix.wav", mixed(talk.talk(plan, talk.table(4)), 35), talk.RATE)
    monkeypatch.setattr(
        "bss_cli.scene.people.one_person", lambda pair: odds if pair.rarity == 1 else -6
    )
    assert option in follow_advice(bss, "separate", "mix.wav", "-o", "out")
    assert len(bss.report(folder)["sources"]) == people


@pytest.mark.parametrize("options", [[], ["--names", "Anna,Ben"]])
def test_the_command_that_names_people_runs(bss, options):
    bss.write("my talk.wav", mixed(conversation()))
    follow_advice(bss, "separate", "my talk.wav", *options)
    assert bss.report("separated/my talk-revised")["sources"][0]["label"] == "NAME"


@pytest.mark.parametrize("options", [[], ["--conversation"]])
def test_the_demos_next_steps_run(bss, options):
    commands = printed_commands(bss("demo", "-o", "my demo", *options))
    assert commands
    for command in commands:
        assert bss(*command).stdout


def test_a_rerun_over_the_old_default_names_both_choices(bss):
    bss.scene()
    bss("separate", "mix.wav", "-c", "auto")
    assert re.search("-c auto .* --overwrite", bss("separate", "mix.wav", status=1).stderr)
    assert bss.json("separate", "mix.wav", "-c", "auto")[0]["status"] == "skipped"
    assert bss.json("separate", "mix.wav", "--overwrite")[0]["recipe"]["separator"] == "adaptive"
    assert bss.json("separate", "mix.wav", "-c", "adaptive")[0]["status"] == "skipped"
    bss("separate", "mix.wav", "-c", "gl1", "--overwrite")
    assert "-c auto" not in bss("separate", "mix.wav", status=1).stderr
