"""Words that people correct in any of a transcript's files."""

import json
from pathlib import Path

import numpy as np
import pytest

from bss_cli.revisions.edits.match_words import corrected, tokens_of
from bss_cli.words.transcript import Word, text_of
from tests.episode import editing_rows, replace_in, turns_of

NEW = "talk-revised"
FILES = ["transcript.txt", "transcript.srt", "transcript.vtt", "turns.csv", "text", "words"]
TEXTS = ["transcript.txt", "transcript.srt", "transcript.vtt", "turns.csv", "transcript.json"]


def correct(where, old, new):
    if where not in ("text", "words"):
        return replace_in(f"talk/{where}", old, new)
    stored = json.loads(Path("talk/transcript.json").read_text())
    for segment in stored["segments"]:
        for holder, key in (
            [(segment, "text")] if where == "text" else [(x, "word") for x in segment["words"]]
        ):
            holder[key] = holder[key].replace(old, new)
    return Path("talk/transcript.json").write_text(json.dumps(stored))


def with_words(turns, changes):
    return {
        number: (*turn[:3], [(changes.get(word, word), *times) for word, *times in turn[3]])
        for number, turn in turns.items()
    }


@pytest.mark.parametrize("where", FILES)
def test_a_corrected_word_keeps_its_time_and_reaches_every_file(bss, episode, where):
    old = turns_of("talk")
    word = old[6][3][1][0]  # it is spoken over the other person
    correct(where, word, "Kowalczyk")
    assert "Corrected the words of 1 turn." in bss("revise", "talk").stdout
    assert turns_of(NEW) == with_words(old, {word: "Kowalczyk"})
    for name in TEXTS:
        text = Path(NEW, name).read_text("utf-8")
        assert ("Kowalczyk" in text, word in text) == (True, False)
    np.testing.assert_array_equal(bss.sources(NEW), bss.sources("talk"))


def test_corrections_in_all_files_add_up_also_within_one_turn(bss, episode):
    old = turns_of("talk")
    changes = {word: f"fixed{k}" for k, (word, *_) in enumerate(old[5][3][:6])}
    for where, change in zip(FILES, changes.items(), strict=True):
        correct(where, *change)
    correct("transcript.txt", *list(changes.items())[1])  # two files may agree
    bss("revise", "talk")
    assert turns_of(NEW) == with_words(old, changes)


def test_a_replacement_throughout_the_json_is_not_undone_by_another_file(bss, episode):
    old = turns_of("talk")
    (first, *_), _, (third, *_) = old[1][3][:3]
    replace_in("talk/transcript.json", first, "One")
    for name in "transcript.txt", "transcript.srt", "transcript.vtt":
        replace_in(f"talk/{name}", third, "three")
    bss("revise", "talk")
    assert turns_of(NEW) == with_words(old, {first: "One", third: "three"})


def test_two_files_that_disagree_about_a_word_are_both_named(bss, episode):
    word = turns_of("talk")[2][3][0][0]
    correct("transcript.srt", word, "Meyer")
    correct("turns.csv", word, "Maier")
    error = bss("revise", "talk", status=1).stderr
    assert all(words in error for words in ("transcript.srt", "turns.csv", "the words at 0:05"))


@pytest.mark.parametrize("name", ["transcript.txt", "transcript.srt", "transcript.vtt"])
def test_saving_a_file_in_another_way_changes_no_word_even_after_a_merge(bss, episode, name):
    stored = json.loads(Path("talk/transcript.json").read_text())
    for segment in stored["segments"]:
        for k, word in enumerate(segment["words"]):
            word["word"] = ["Yes.", "yes,", "Note:", "<b>", "a&b", "-->"][k % 6]
    Path("talk/transcript.json").write_text(json.dumps(stored))
    bss(
        "revise",
        "talk",
        "--merge",
        "1,2",
        "--name",
        "1=Dr. A: a very long name indeed",
        "-o",
        "one",
    )
    text = Path("one", name).read_text("utf-8")
    Path("one", name).write_text(text.replace("\n", "\r\n"), "utf-16", newline="")
    (report,) = bss.json("revise", "one", "-o", "two")
    assert (turns_of("two"), report["revision"].get("changes")) == (turns_of("one"), None)


def test_a_row_that_is_split_takes_the_text_that_was_typed(bss, episode):
    words = turns_of("talk")[1][3]
    with editing_rows() as rows:
        time, texts = words[3][1], rows[0]["text"].split()
        rows.append(
            rows[0] | {"start": time, "speaker": "Ben", "text": " ".join(["So", *texts[4:]])}
        )
        rows[0]["end"] = time  # its text stays as it was copied
    bss("revise", "talk")
    first, second = list(turns_of(NEW).values())[:2]
    assert (first[3], second[0], second[3]) == (
        words[:3],
        "Ben",
        [("So", *words[3][1:]), *words[4:]],
    )


def test_subtitles_whose_times_were_shifted_are_refused(bss, episode):
    replace_in("talk/transcript.srt", "00:00:", "01:00:")
    assert "far from any turn" in bss("revise", "talk", status=1).stderr


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("a x y d", [(0, 1), (1, 2), (2, 3), (4, 5)]),
        ("a x d", [(0, 1), (1, 3), (4, 5)]),
        ("a b x y d", [(0, 1), (1, 2), (2, 2.5), (2.5, 3), (4, 5)]),
        ("a b c x d", [(0, 1), (1, 2), (2, 3), (3, 3.3), (4, 5)]),
        ("a d", [(0, 1), (4, 5)]),
    ],
)
def test_new_words_share_the_time_of_those_that_they_replace(text, times):
    words = [Word(x, start, start + 1, 0.5) for x, start in zip("abcd", (0, 1, 2, 4), strict=True)]
    new = corrected(words, tokens_of(text), 0, 5)
    assert (text_of(new), [(word.start, word.end) for word in new]) == (text, times)


def test_a_script_without_spaces_gets_none_and_keeps_its_other_words():
    words = [Word(x, k, k + 1, 0.5, k > 0) for k, x in enumerate(["你好", "世界", "3", "点。"])]
    new = corrected(words, tokens_of("你好中国3点。"), 0, 4)
    assert (text_of(new), new[0], new[2:]) == ("你好中国3点。", words[0], words[2:])


def test_a_transcript_of_release_1_3_is_corrected(bss, episode):
    old, report = turns_of("talk"), bss.report("talk")
    stored = json.loads(Path("talk/transcript.json").read_text())
    for item, key in [
        *((x, "turn") for x in stored["segments"]),
        *((x, "id") for x in report["turns"]),
    ]:
        del item[key]
    del report["transcript"]["texts"]
    Path("talk/report.json").write_text(json.dumps(report))
    Path("talk/transcript.json").write_text(json.dumps(stored))
    changes = {old[6][3][0][0]: "one", old[5][3][2][0]: "two"}
    for where, change in zip(["words", "transcript.vtt"], changes.items(), strict=True):
        correct(where, *change)
    bss("revise", "talk")
    assert turns_of(NEW) == with_words(old, changes)


def test_the_words_of_a_result_without_turns_are_corrected(bss, episode):
    bss("separate", "private-take.wav", "-c", "gl1", "--transcribe", "-o", "fixed")
    old = Path("fixed/private-take/transcript.txt")
    replace_in(old, " new3x", " three")
    bss("revise", old.parent, "-o", "new")
    assert Path("new/transcript.txt").read_text() == old.read_text()


def test_an_edit_that_cannot_be_read_is_named(bss, episode):
    bss("revise", "talk", "--export", "textgrid", "-o", "praat")
    replace_in("praat/turns.TextGrid", "Anna", "Hanna")
    (warning,) = bss.json("revise", "praat")[0]["warnings"]
    assert (warning["code"], warning["message"][:26]) == (
        "edited-turns",
        "turns.TextGrid was changed",
    )
