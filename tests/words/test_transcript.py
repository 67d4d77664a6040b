"""All of a transcript that needs no model: its checks, its files, and corrections."""

import contextlib
import csv
import html
import json
import re
import shutil
from itertools import chain, pairwise, repeat
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pympi
import pytest
import srt
import webvtt
from praatio import textgrid

from bss_cli.core.dsp.blocks import in_memory
from bss_cli.words.checks import Loudness, borne_out
from bss_cli.words.transcript import Word, text_of
from bss_cli.words.whisper import Decoded
from bss_cli.words.windows import pack
from tests.conftest import Workspace
from tests.synthetic import mixed
from tests.talk import RATE, heard, in_turn, seat, table, talk, voice
from tests.transcriber import Counting

PLAN = [
    *in_turn(*[(0, seat(20)), (1, seat(130))] * 2),
    (0, 19, 24, seat(20)),
    (1, 21, 23, seat(130)),
]
NAMES = ['=<b>"Ann" & co', "Zoë Berg"]
WORDS = ["one", "<i>two</i>", '"three",', "-->", "=4+1", "a&b.", "extraordinarily"]
EXPORTS = [word for kind in ("textgrid", "eaf", "csv", "labels") for word in ("--export", kind)]


@pytest.fixture(scope="module")
def separated(tmp_path_factory):
    bss = Workspace()
    with contextlib.chdir(folder := tmp_path_factory.mktemp("talk")):
        bss.write("mix.wav", mixed(talk(PLAN, table(2)), 35), RATE)
        (report,) = bss.json("separate", "mix.wav", "-c", "adaptive", "--images")
        first = int(report["turns"][0]["speaker"][-1])
        names = "--name", f"{first}={NAMES[0]}", "--name", f"{3 - first}={NAMES[1]}"
        bss("revise", "separated/mix", *names, *EXPORTS, "-o", "talk")
    return folder / "talk"


@pytest.fixture
def result(bss, separated):
    return Path(shutil.copytree(separated, "talk"))


def segments(folder):
    return json.loads(Path(folder, "transcript.json").read_text("utf-8"))["segments"]


def rows(folder):
    return list(csv.DictReader(Path(folder, "turns.csv").read_text("utf-8-sig").splitlines()))


def test_words_in_silence_and_leaks_are_dropped_but_two_may_say_the_same_phrase():
    levels = np.zeros((2, 6))
    levels[1] = [-50, -15, -1, -15, -15, -1]
    texts = [
        ["so", "hello", "c", "good", "idea", "yes"],
        ["x", "Hello,", "Oh", "good", "idea", "Yes."],
    ]
    words = [[Word(x, k + 0.3, k + 0.7, 1) for k, x in enumerate(own)] for own in texts]
    audio = np.c_[voice(0)[: 6 * RATE], voice(1)[: 6 * RATE]]
    audio[: 2 * RATE, 1] = 0.1 * heard(audio[: 2 * RATE, 0], 0, seat(0), table(1), 2)[:, 0]
    first, second = map(text_of, borne_out(words, Loudness(levels, 1.0), in_memory(audio, RATE)))
    assert (first, second) == (" ".join(texts[0]), "Oh good idea Yes.")


def test_turns_share_a_window_and_a_long_one_is_cut_in_a_pause():
    envelope = np.ones(1000)
    envelope[445:455] = 0
    first, second, third = pack(0, np.array([[1, 3], [10, 15], [20, 70.0]]), envelope, 0.1)
    assert first.spans.tolist() == [[1, 3], [10, 15]]
    assert second.spans[0, 1] == third.spans[0, 0] == pytest.approx(45, abs=0.5)
    placed = first.placed([Word("a", 1, 1.9, 1), Word("b", 1.9, 2.8, 1)])
    assert [(word.start, word.end) for word in placed] == [(2, 2.9), (10, 10.5)]


def test_other_readers_find_the_names_the_words_and_the_times(bss, result, monkeypatch):
    bare = textgrid.openTextgrid("talk/turns.TextGrid", False)
    assert {tier.name: len(tier) for tier in bare.tiers} == dict.fromkeys(NAMES, 3)
    Counting(WORDS).install(monkeypatch)
    bss("transcribe", result)
    grid, eaf = textgrid.openTextgrid("talk/turns.TextGrid", False), pympi.Eaf("talk/turns.eaf")
    cues, voices = (
        list(srt.parse(Path("talk/transcript.srt").read_text("utf-8"))),
        webvtt.read("talk/transcript.vtt"),
    )
    for name in NAMES:
        own = [one for one in segments(result) if one["name"] == name]
        words = [(x["start"], x["end"], x["word"]) for one in own for x in one["words"]]
        texts, text = [one["text"] for one in own], " ".join(word for *_, word in words)
        assert len(words) > 15
        assert list(map(tuple, grid.getTier(f"{name} words").entries)) == words
        assert [one.label for one in grid.getTier(name).entries] == texts
        in_ms = [(round(1000 * a), round(1000 * b), word) for a, b, word in words]
        assert eaf.get_annotation_data_for_tier(f"{name} words") == in_ms
        assert [
            x["text"].lstrip("'") for x in rows(result) if x["speaker"].lstrip("'") == name
        ] == texts
        # Where both speak, a cue has a line for each.
        shown = "\n".join(cue.content.replace("\u2060", "") for cue in cues)
        parts = re.split(f"(?m)^({'|'.join(map(re.escape, NAMES))}): ", shown)[1:]
        pairs = zip(parts[::2], parts[1::2], strict=True)
        assert " ".join(own for who, own in pairs if who == name).split() == text.split()
        pairs = (x for cue in voices for x in re.findall(r"(?s)<v (.*?)>(.*?)</v>", cue.raw_text))
        said = (html.unescape(own) for who, own in pairs if html.unescape(who) == name)
        assert " ".join(said).split() == text.split()
    assert any(all(name in cue.content.replace("\u2060", "") for name in NAMES) for cue in cues)
    assert all(a.start < a.end <= b.start for a, b in pairwise(cues))
    assert all(a.start < a.end <= b.start for a, b in pairwise(voices))
    for cue in cues:
        lengths = [len(line.replace("\u2060", "")) for line in cue.content.splitlines()]
        assert (
            len(lengths) <= 2 and max(lengths) <= 42 and (cue.end - cue.start).total_seconds() <= 7
        )
        assert "<b>" not in cue.content and "<i>" not in cue.content
    assert rows(result)[0]["speaker"].startswith("'=")


def test_a_failure_leaves_the_tracks_whole_and_a_rerun_keeps_the_transcript(bss, monkeypatch):
    bss.write("mix.wav", mixed(talk(PLAN[:2], table(2)), 35), RATE)
    command, model = ("separate", "mix.wav", "-c", "gl1"), Counting().install(monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(model, "words", Mock(side_effect=MemoryError))
        assert "bss transcribe separated/mix" in bss(*command, "--transcribe", status=1).stderr
    assert bss.json(*command)[0]["status"] == "skipped"
    assert bss.json(*command, "--transcribe")[0]["status"] == "done"
    before, seconds = segments("separated/mix"), model.seconds
    assert bss.json(*command, "--transcribe")[0]["status"] == "skipped"
    bss(*command, "--export", "npz")
    assert (segments("separated/mix"), model.seconds) == (before, seconds)
    assert "--overwrite" in bss("transcribe", "separated/mix", "--language", "de", status=1).stderr


def test_speech_that_gets_no_words_is_tried_again_and_then_marked(bss, result, monkeypatch):
    model = Counting().install(monkeypatch)
    plain, rounds = model.words, iter([slice(4)])

    def words(*arguments):
        part = next(rounds, slice(None))
        return [Decoded(one.words[part]) for one in plain(*arguments)]

    monkeypatch.setattr(model, "words", words)
    assert bss.json("transcribe", result)[0]["warnings"] == []
    assert max(one["end"] for one in segments(result)) > 23

    rounds = chain([slice(10)], repeat(slice(0)))
    (warning,) = bss.json("transcribe", result, "--overwrite")[0]["warnings"]
    assert warning["code"] == "untranscribed" and "at 0:09, " in warning["message"]
    text = Path("talk/transcript.txt").read_text("utf-8")
    assert text.count("[…]") == len(warning["times"]) == 4
    Path("talk/transcript.txt").write_text(text.replace("[…]", "typed words"), "utf-8")
    assert bss.json("revise", result)[0]["warnings"] == []


def test_the_vocabulary_has_the_names_and_a_change_of_it_needs_overwrite(bss, result, monkeypatch):
    model = Counting().install(monkeypatch)
    (report,) = bss.json("transcribe", result, "--vocabulary", "Anna Kowalczyk, GXF")
    assert set(model.terms) == {"Anna Kowalczyk", "GXF", *NAMES}
    assert report["transcript"]["vocabulary"] == ["Anna Kowalczyk", "GXF"]
    assert "--overwrite" in bss("transcribe", result, status=1).stderr


def test_renaming_and_merging_by_turns_need_no_input_and_keep_the_samples(bss, result, monkeypatch):
    monkeypatch.setattr("bss_cli.revisions.write.open_input", None)
    text = (result / "turns.txt").read_text("utf-8")
    Path("renamed.txt").write_text(text.replace(NAMES[1], "Zoe"), "utf-8")
    (report,) = bss.json("revise", result, "--turns", "renamed.txt", "-o", "a")
    assert {source["label"] for source in report["sources"]} == {NAMES[0], "Zoe"}
    np.testing.assert_array_equal(bss.sources("a"), bss.sources(result))
    Path("merged.txt").write_text(text.replace(NAMES[0], NAMES[1]), "utf-8")
    bss("revise", result, "--turns", "merged.txt", "-o", "b")
    bss("revise", result, "--merge", f"{NAMES[0]},zoë berg", "--format", "flac", "-o", "c")
    np.testing.assert_allclose(bss.sources("b"), bss.sources("c"), atol=1e-6)
    assert Path("c/source1.flac").exists() and Path("c/image1.flac").exists()
    assert "no sources are called 'Al'" in bss("revise", result, "--drop", "Al", status=2).stderr
