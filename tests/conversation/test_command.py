"""Conversations on the command line: result folders, turns in and out, reruns and scores."""

from pathlib import Path

import numpy as np
import pytest
from pyannote.core import Annotation, Segment, Timeline
from pyannote.database.util import load_rttm
from pyannote.metrics.diarization import DiarizationErrorRate

from tests.synthetic import TALK, conversation, convolved, error_db, mixed

NAMES = ["Anna", "007", "=Zoë"]
LINES = [f"SPEAKER mix 1 {a} {b - a:.1f} <NA> <NA> {NAMES[k]} <NA> <NA>" for k, a, b in TALK]
ADAPTIVE = ("separate", "mix.wav", "-c", "adaptive")


def give(lines=LINES, path="given.rttm", encoding="utf-8"):
    Path(path).write_bytes("\n".join(lines).encode(encoding))
    return "--turns", path


def test_pyannote_reads_our_turns_and_finds_them_right(bss):
    bss.write("our talk.wav", mixed(conversation(), 30))
    bss("separate", "our talk.wav", "-c", "adaptive")
    (name, found), true = *load_rttm("separated/our talk/turns.rttm").items(), Annotation()
    for who, start, end in TALK:
        true[Segment(start, end)] = NAMES[who]
    assert (name, found.labels()) == ("our_talk", ["source1", "source2", "source3"])
    assert DiarizationErrorRate(collar=0.5)(true, found, uem=Timeline([Segment(0, 31)])) < 0.02


@pytest.mark.parametrize(("encoding", "level"), [("float", 1), ("pcm16", 30)])
def test_a_result_folder_has_the_talkers_their_rest_and_approximate_filters(bss, encoding, level):
    audio = mixed(conversation(), 30) * level
    bss.write("mix.wav", audio)
    (report,) = bss.json(*ADAPTIVE, "--format", encoding, "--export", "npz")
    assert set(report["files"]) == {
        "filters.npz",
        "filters.wav",
        "model.npz",
        "rest.wav",
        "turns.rttm",
        *(f"source{n}.wav" for n in "123"),
    }
    speech, gain = level * conversation().sum(axis=0)[:, 0], report["output"]["gain"]
    tracks, rest = bss.sources().sum(axis=1) / gain, bss.read("separated/mix/rest.wav") / gain
    assert error_db(tracks, speech) < -25
    assert error_db(tracks + rest, audio[:, 0]) < -60  # all files have one gain
    assert (report["format_version"], report["filters"]["exact"]) == (2, False)
    assert report["separator"]["kind"] == "conversation"
    seconds = sorted(source["active_seconds"] for source in report["sources"])
    np.testing.assert_allclose(seconds, [7.8, 9.9, 12.7], atol=0.8)
    assert error_db(convolved(bss.filters(), audio).sum(axis=1) / gain, speech) < -20


def test_a_baseline_that_varies_with_time_has_no_filters_and_says_so(bss):
    bss.scene()
    (report,) = bss.json("separate", "mix.wav", "-c", "cacgmm", "--export", "npz")
    assert report["filters"] is None
    assert "varies with time" in report["null_reasons"]["filters"]
    assert "no-filters" in [warning["code"] for warning in report["warnings"]]
    for filters in ("separated/mix", "separated/mix/filters.wav"):
        assert "has no filters" in bss("apply", filters, "mix.wav", "-o", "x", status=1).stderr


def test_close_talkers_are_listed_and_scored_at_their_microphones(bss):
    parts = conversation(microphones=3, close=True)
    audio = bss.scene(parts=parts)
    assert "microphone" in bss(*ADAPTIVE, "--refs", "refs").stdout
    report, (scores,) = bss.report(), bss.json("eval", "separated/mix", "--refs", "refs")
    assert "rest.wav" not in report["files"]
    heard_at = [report["sources"][n - 1]["microphone"] for n in scores["estimate_for_reference"]]
    assert heard_at == [1, 2, 3]
    before = [-error_db(audio[:, k], parts[k, :, k]) for k in range(3)]
    np.testing.assert_allclose(scores["sir"]["input_db"], before, atol=0.05)
    gains = np.subtract(scores["bss_eval"]["si_sdr_db"], before)
    np.testing.assert_allclose(scores["bss_eval"]["si_sdr_improvement_db"], gains, atol=0.1)
    assert gains.min() > 12
    assert (scores["sir"], scores["bss_eval"]) == (report["sir"], report["bss_eval"])


def test_eval_gives_no_sir_for_sources_that_were_edited(bss):
    bss.scene(parts=conversation())
    bss(*ADAPTIVE, *give())
    assert bss.json("eval", "separated/mix", "--refs", "refs")[0]["sir"]
    bss.write("separated/mix/source1.wav", bss.sources()[:, 0] / 2)
    assert bss.json("eval", "separated/mix", "--refs", "refs")[0]["sir"] is None


def test_given_turns_keep_their_labels_as_text(bss):
    bss.scene(parts=conversation())
    table = bss(*ADAPTIVE, *give(), "--export", "labels").stdout
    assert all(name in table for name in NAMES)
    labels = [source["label"] for source in bss.report()["sources"]]
    for who, name in enumerate(NAMES):
        assert error_db(bss.sources()[:, labels.index(name)], conversation()[who, :, 0]) < -12
    track = Path("separated/mix/turns.txt").read_text("utf-8").splitlines()
    assert track == [f"{start:.3f}\t{end:.3f}\t{NAMES[who]}" for who, start, end in TALK]


def test_a_rerun_knows_the_same_turns_however_they_are_saved(bss):
    bss.scene(parts=conversation())
    bss(*ADAPTIVE, *give())
    info = "SPKR-INFO mix 1 <NA> <NA> <NA> unknown Anna <NA>"
    untidy = [
        "\ufeff;; by hand",
        "",
        info,
        *(f"  {x}\r".replace(" ", "\t") for x in LINES[::-1]),
        "# end",
    ]
    short = [
        line.replace("mix", "mix.wav").removesuffix(" <NA> <NA>") + " # sure" for line in LINES
    ]
    for lines, encoding in (
        (untidy, "utf-8"),
        (LINES, "utf-16"),
        (LINES, "cp1252"),
        (short, "utf-8"),
    ):
        assert bss.json(*ADAPTIVE, *give(lines, encoding=encoding))[0]["status"] == "skipped"
    assert "other turns" in bss(*ADAPTIVE, *give(LINES[1:]), status=1).stderr
    assert "other turns" in bss(*ADAPTIVE, status=1).stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("SPEAKER mix 1 29 30 <NA> <NA> Anna <NA> <NA>", "ends at 59.00 s"),
        ("SPEAKER mix 1 -1 2 <NA> <NA> Anna <NA> <NA>", "before 0 s"),
        ("SPEAKER mix 1 3 -2 <NA> <NA> Anna <NA> <NA>", "after its start"),
        ("SPEAKER mix 1 1,5 2 <NA> <NA> Anna <NA> <NA>", "'1,5' is not a time"),
        ("SPEAKER mix 1 nan 2 <NA> <NA> Anna <NA> <NA>", "'nan' is not a time"),
        ("SPEAKER mix 1 1 2 <NA> <NA> Anna Berg <NA>", "without spaces"),
        ("SPEAKER mix 1 1 2", "not a turn"),
        ("1.0\t2.0\tAnna", "not a turn"),
    ],
)
def test_a_wrong_line_is_named(bss, line, words):
    bss.write("mix.wav", mixed(conversation()))
    error = bss(*ADAPTIVE, *give([LINES[0], "", line, LINES[1]]), status=1).stderr
    assert "given.rttm, line 3: " in error
    assert words in error
    assert not Path("separated").exists()


def test_turns_that_cannot_serve_are_refused(bss):
    bss.write("mix.wav", mixed(conversation()))
    assert "no turns" in bss(*ADAPTIVE, *give(["; nothing"]), status=1).stderr
    assert "absent.rttm" in bss(*ADAPTIVE, "--turns", "absent.rttm", status=1).stderr
    assert "3 speakers" in bss(*ADAPTIVE, *give(), "-n", 2, status=1).stderr
    for options in (give(), ["--export", "labels"]):
        assert "-c adaptive" in bss("separate", "mix.wav", "-c", "auto", *options, status=2).stderr


def test_a_batch_finds_each_recordings_turns(bss):
    for name, lines in {"a": LINES, "b": LINES[:2]}.items():
        bss.write(f"in/{name}.wav", mixed(conversation(), 30))
        give([line.replace("mix", name) for line in lines], f"in/{name}.rttm")
    bss("separate", "in", "-c", "adaptive", "--turns", "{dir}/{stem}.rttm")
    rows = Path("separated/summary.csv").read_text().splitlines()[1:]
    assert [row.split(",")[3] for row in rows] == ["3", "2"]


def test_compare_ranks_recipes_that_give_different_counts(bss):
    bss.scene(parts=conversation())
    recipes = ["-c", "gl1", "-c", "adaptive", *give()]
    (ranking,) = bss.json("compare", "mix.wav", *recipes, "--refs", "refs", "--html")
    best, other = ranking["results"]
    assert (best["name"], best["matched_sources"]) == ("adaptive", [1, 2, 3])
    assert other["matched_sources"].count(None) == 1
    assert Path("compared/mix/compare.html").read_text().count("<audio") == 6
