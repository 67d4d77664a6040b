"""Scores that do not depend on repairs, on spare outputs, or on where the files lie."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from pystoi import stoi

from bss_cli import evaluate, separate
from tests import synthetic
from tests.synthetic import RATE

PARTS = synthetic.images(seconds=16)


def louder(audio):
    return audio * np.where(np.arange(len(audio))[:, None] > 7 * RATE, [1, 3], 1)


def late(audio):
    return np.c_[audio[:, 0], np.roll(audio[:, 1], RATE // 2)]


@pytest.mark.parametrize("spoil", [louder, late])
@pytest.mark.parametrize("only_mixture", [True, False])
def test_the_references_are_repaired_only_if_they_have_the_fault(spoil, only_mixture):
    mix = spoil(synthetic.mixed(PARTS))
    references = list(PARTS if only_mixture else map(spoil, PARTS))
    result = separate(mix, RATE, "gl3lo")
    assert result._result.input.repairs
    ours, theirs = (evaluate(x, references, RATE, mixture=mix) for x in (result, result.sources))
    assert ours["bss_eval"] == theirs["bss_eval"]
    assert ("only the mixture" in " ".join(ours["notes"])) == only_mixture
    clean = evaluate(separate(synthetic.mixed(PARTS), RATE, "gl3lo"), list(PARTS), RATE)
    assert ours["sir"]["output_db"] == pytest.approx(clean["sir"]["output_db"], abs=3)


def test_a_dc_offset_changes_no_score():
    mix = synthetic.mixed(PARTS)
    plain, offset = (
        evaluate(separate(x, RATE, "gl3lo"), list(PARTS), RATE, mixture=x)
        for x in (mix, mix + np.array([3, -2]) * mix.std())
    )
    assert offset["sir"]["output_db"] == pytest.approx(plain["sir"]["output_db"], abs=0.5)
    assert offset["bss_eval"]["sdr_db"] == pytest.approx(plain["bss_eval"]["sdr_db"], abs=0.5)


def test_a_spare_residue_does_not_take_the_place_of_a_source(bss, tmp_path):
    a, b = PARTS[:, : 4 * RATE, 0]
    noise = np.random.default_rng(0).normal(0, 2 * a.std(), len(a))
    files = {"refs/a": a, "refs/b": b, "out/1": a + b / 3, "out/2": b + a / 3, "out/3": a + noise}
    for name, audio in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        sf.write(f"{name}.wav", audio, RATE, "FLOAT")
    scores = json.loads(bss("eval", "out", "--refs", "refs", "--json").stdout)
    assert scores["estimate_for_reference"] == [1, 2]
    assert "3.wav" in scores["notes"][0]


def test_references_are_not_scored_as_their_own_estimates(bss, tmp_path):
    (tmp_path / "one").mkdir()
    a, b = PARTS[:, : 4 * RATE, 0]
    sf.write("one/s0.wav", a, RATE, "FLOAT")
    sf.write("one/s1.wav", b, RATE, "FLOAT")
    command = ["eval", "one", "--refs", "one/s0.wav", "--refs", "one/s1.wav", "--json"]
    assert "only the references" in bss(*command, status=1).stderr
    sf.write("one/x0.wav", a + b / 10, RATE, "FLOAT")
    sf.write("one/x1.wav", b + a / 10, RATE, "FLOAT")
    assert json.loads(bss(*command).stdout)["bss_eval"]["mean_sdr_db"] == pytest.approx(20, abs=1)


def test_stoi_is_pystois():
    a, b = PARTS[:, : 4 * RATE, 0]
    scores = evaluate(np.c_[b + a / 2, a + b / 5], [a, b], RATE)
    expected = stoi(a, a + b / 5, RATE), stoi(b, b + a / 2, RATE)
    assert scores["stoi"] == pytest.approx(expected, abs=0.002)


@pytest.fixture
def tree(bss):
    """Two scenes, a manifest, and their results."""
    for seed, name in enumerate("ab"):
        bss.scene(name, synthetic.images(seconds=2, seed=seed))
    Path("set.csv").write_text("input,name,refs\na/mix.wav,a,a/refs\nb/mix.wav,b,b/refs\n")
    bss("separate", "--manifest", "set.csv", "-c", "gl1", "-o", "out")


def test_links_and_stray_files_hide_no_result(bss, tree):
    Path("all").mkdir()
    Path("all/linked").symlink_to(Path("out/a").absolute())
    Path("all/loop").symlink_to(Path("all").absolute())
    Path("all/group").mkdir()
    Path("all/group/b").symlink_to(Path("out/b").absolute())
    shutil.copy("a/mix.wav", "all/group/stray.wav")
    Path("all/stray.rttm").touch()
    assert "2 scored, 0 failed" in bss("eval", "all", "--refs", "{dir}/refs").stdout


def test_another_inputs_result_is_refused_under_a_manifests_name(bss, tree):
    Path("set.csv").write_text("input,name,refs\nb/mix.wav,a,b/refs\n")
    assert "another recording" in bss("eval", "out", "--manifest", "set.csv", status=1).stderr


def test_a_failure_that_was_made_good_no_longer_counts(bss, tree):
    Path("c.wav").write_text("not yet audio")
    bss("separate", "c.wav", "a/mix.wav", "-c", "gl1", "-o", "late", status=1)
    assert "1 scored, 1 failed" in bss("eval", "late", "--refs", "a/refs", status=1).stdout
    shutil.copy("a/mix.wav", "c.wav")
    bss("separate", "c.wav", "-c", "gl1", "-o", "late")
    assert "2 scored, 0 failed" in bss("eval", "late", "--refs", "a/refs").stdout


def test_a_column_that_the_user_added_to_the_table_stays(bss, tree):
    command = "eval", "out", "--manifest", "set.csv", "--table", "scores.csv"
    bss(*command)
    head, *rows = (table := Path("scores.csv")).read_text("utf-8-sig").splitlines()
    table.write_text("\n".join([f"{head},My Notes", *(f"{x},n{k}" for k, x in enumerate(rows))]))
    bss(*command)
    notes = [row["My Notes"] for row in csv.DictReader(table.read_text("utf-8-sig").splitlines())]
    assert notes == ["n0", "n1", "n2", "n3"]
    Path("set.csv").write_text("input,name,refs\na/mix.wav,a,a/refs\n")
    assert "scores-old1.csv" in bss(*command).stderr
    assert "n3" in Path("scores-old1.csv").read_text("utf-8-sig")


@pytest.mark.parametrize("found", ["found.rttm", "FOUND.RTTM"])
def test_one_rttm_file_is_scored_against_another_recording_by_recording(bss, found):
    line = "SPEAKER {} 1 0 {} <NA> <NA> {} <NA> <NA>\n".format
    Path("true.rttm").write_text(line("one", 10, "anna") + line("two", 10, "ben"))
    Path(found).write_text(line("two", 5, "x") + line("one", 10, "x"))
    scored = bss.json("eval", found, "--turns", "true.rttm")
    assert {one["result"]: one["diarization"]["der"] for one in scored} == {"one": 0, "two": 0.5}
