"""Passages that are taken off the record leave every file, and never come back."""

import base64
import io
import json
import re
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile as sf

import bss_cli
from tests.episode import INPUT, during, editing_rows, turns_of
from tests.layout.test_rooms import room
from tests.synthetic import error_db
from tests.talk import RATE

EVERYTHING = "--export", "mp3", "--export", "mix", "--export", "reaper", "--html"


def all_audio(folder):
    """Each file's samples (sample, channel) at 16 kHz, and those of the players in the page."""
    paths = [x for x in Path(folder).iterdir() if x.suffix in (".wav", ".flac")]
    sounds = {x.name: x for x in paths if x.stem not in ("filters", "roomtone")}
    page = Path(folder, "report.html").read_text("utf-8")
    for k, data in enumerate(re.findall(r'data:audio/flac;base64,([^"]+)', page)):
        sounds[f"player {k}"] = io.BytesIO(base64.b64decode(data))
    audio = {name: sf.read(one, always_2d=True)[0] for name, one in sounds.items()}
    mp3, rate = bss_cli.read_audio(Path(folder, "mixdown.mp3"))
    return audio | {"mixdown.mp3": mp3[(np.arange(len(mp3) * RATE // rate) * rate // RATE)]}


def contents(folder):
    return b"".join(path.read_bytes() for path in Path(folder).iterdir())


def test_a_deleted_turn_leaves_the_tracks_the_mixdown_the_page_and_the_transcript(bss, episode):
    bss("revise", "talk", *EVERYTHING, "-o", "full")
    old, before = turns_of("full"), all_audio("full")
    with editing_rows("full/turns.csv") as rows:
        del rows[2]
    assert "Deleted 1 turn" in bss("revise", "full", "-o", "new").stdout
    _, start, end, _ = old.pop(3)
    assert turns_of("new") == old
    after, span = all_audio("new"), during(start, end)
    assert len(after) == 9
    for name, audio in after.items():
        if name.startswith("mixdown"):  # room tone goes on
            assert audio[span].std() < 0.01 * before[name][span].std()
        else:
            assert not np.ptp(audio[span]), name
    for kept in during(0, start - 0.5), during(end + 0.5, 99):
        np.testing.assert_array_equal(bss.sources("new")[kept], bss.sources("full")[kept])


def test_deleting_an_interjection_leaves_the_other_persons_sentence(bss, episode):
    with editing_rows() as rows:
        del rows[5]
    bss("revise", "talk", "-o", "new")
    before, after, span = bss.sources("talk"), bss.sources("new"), during(22.5, 24.5)
    np.testing.assert_array_equal(after[:, 0], before[:, 0])
    assert not after[span, 1].any()


def test_deleting_a_turn_that_shares_its_track_with_another_is_announced(bss, episode):
    bss("revise", "talk", "--merge", "1,2", "-o", "one")
    with editing_rows("one/turns.csv") as rows:
        del rows[5]
    (warning,) = bss.json("revise", "one", "-o", "new")[0]["warnings"]
    assert (warning["code"], warning["times"]) == ("deleted-overlap", [turns_of("one")[6][1]])
    assert not bss.sources("new")[during(22.5, 24.5)].any()


@pytest.mark.parametrize("has_input", [True, False])
def test_a_cut_shortens_every_file_and_a_mute_silences_it(bss, episode, has_input):
    bss("revise", "talk", *EVERYTHING, "-o", "full")
    old, before = turns_of("full"), all_audio("full")
    if not has_input:
        Path(INPUT).unlink()
    run = bss("revise", "full", "--cut", "0:07-0:12", "--mute", "17–18.5", "-o", "new")
    assert "Cut 1 passage, 5.0 s in all.\nMuted 1 passage, 1.5 s in all." in run.stdout
    for name, audio in all_audio("new").items():
        assert len(before[name]) - len(audio) == pytest.approx(5 * RATE, abs=800 * ("mp3" in name))
        assert np.ptp(audio[during(12.05, 13.45)]) <= 1e-4 * ("mp3" in name), name
        if not name.startswith(("mixdown", "player")):
            for new, kept in (
                (during(0, 6.98), during(0, 6.98)),
                (during(7.02, 11.98), during(12.02, 16.98)),
            ):
                np.testing.assert_array_equal(audio[new], before[name][kept])
            # The join is no steeper than the speech beside it.
            steps = np.abs(np.diff(audio[during(6.9, 7.1), 0]))
            assert steps[1590:1610].max() < 0.05 * steps.max()

    def placed(time):
        return round(time - np.clip(time - 7, 0, 5), 3)

    wanted = [
        (word, placed(start), placed(end))
        for *_, words in old.values()
        for word, start, end in words
        if not (7 <= (start + end) / 2 <= 12 or 17 <= (start + end) / 2 <= 18.5)
    ]
    new = turns_of("new")
    assert [word for *_, words in new.values() for word in words] == wanted
    assert [new[k][1:3] for k in (2, 3, 4, 9)] == [
        (old[2][1], 7),
        (7, placed(old[3][2])),
        (placed(old[4][1]), 12),
        (13.5, placed(old[4][2])),
    ]


def test_no_later_revision_brings_a_passage_back(bss, episode):
    bss("revise", "talk", "--cut", "6-9", "--mute", "16-19", "-o", "one")
    bss_cli.revise("one", "two", cut=[(1, 2)])
    with editing_rows("two/turns.csv") as rows:
        rows.append({"start": 11.5, "end": 15.5, "speaker": "Cem"})  # so that it is separated again
    bss("revise", "two", *EVERYTHING, "-o", "three")
    heard = bss.read(INPUT)[:, 0]
    heard[during(16, 19)] = 0
    heard = np.delete(heard, np.r_[during(1, 2), during(6, 9)])
    audio = all_audio("three")
    assert error_db(audio["original.flac"][:, 0], heard) < -25
    for name, own in audio.items():
        assert len(own) == pytest.approx(len(heard), abs=800)
        assert np.ptp(own[during(12.05, 14.95)]) < 1e-4, name
    assert len(bss_cli.load_result("three").sources) == len(heard)
    assert (
        "passages were cut" in bss("eval", "three", "--turns", "talk/turns.rttm", status=1).stderr
    )


def test_a_warning_s_times_follow_a_cut(bss, episode):
    report = bss.report("talk")
    report["warnings"] = [
        {"code": "a", "message": "listen at 0:08.", "times": [8]},
        {"code": "b", "message": "listen at 0:20, and from 21.50 to 22.00 s.", "times": [20]},
    ]
    Path("talk/report.json").write_text(json.dumps(report))
    assert bss.json("revise", "talk", "--cut", "7-12")[0]["warnings"] == [
        {"code": "b", "message": "listen at 0:15, and from 16.50 to 17.00 s.", "times": [15]}
    ]


@pytest.mark.parametrize(
    ("passage", "cause"),
    [
        ("5", "a later end"),
        ("9-3", "a later end"),
        ("a-b", "a later end"),
        ("2:00-3:00", "it ends at 0:34"),
        ("0-99", "the whole recording"),
    ],
)
def test_a_bad_passage_is_refused(bss, episode, passage, cause):
    assert cause in bss("revise", "talk", "--cut", passage, status=2).stderr


def test_a_renaming_leaves_no_earlier_name_and_a_result_no_absolute_path(bss):
    bss.write(INPUT, room("close"), RATE)
    bss(
        "separate",
        Path(INPUT).absolute(),
        "--names",
        "Realname,Othername",
        *EVERYTHING,
        "-o",
        "old",
    )
    bss("revise", "old/private-take", "--name", "1=A", "--name", "2=B", "-o", "new")
    assert not re.search(b"Realname|Othername|" + re.escape(bytes(Path.cwd())), contents("new"))
    assert bss.report("new")["input"]["files"] == [f"../{INPUT}"]
    assert sorted(x["owner"] for x in bss.report("new")["layout"]["channels"]) == ["A", "B"]
    with av.open("new/mixdown.mp3") as mp3:
        assert "title" not in mp3.metadata


def test_a_shared_copy_has_nothing_private(bss, episode):
    bss(
        "revise",
        "talk",
        *EVERYTHING,
        "--export",
        "otio",
        "--export",
        "npz",
        "--drop",
        "Ben",
        "-o",
        "full",
    )
    bss("revise", "full", "--share", "--name", "1=Witness", "-o", "shared")
    assert {path.stem for path in Path("shared").iterdir()} == {
        *("source1", "turns", "transcript", "mixdown", "report", "project", "roomtone", "timeline")
    }
    private = rb"private-take|\bAnna\b|\bBen\b|\bfull\b\"|rest\.wav|" + re.escape(bytes(Path.cwd()))
    for path in Path("shared").iterdir():
        text = re.sub(rb"base64,[^\"]+", b"", path.read_bytes())
        assert not re.search(
            private, text if path.suffix not in (".wav", ".mp3") else text[:999] + text[-999:]
        ), path
    audio = all_audio("shared")
    assert sorted(audio) == ["mixdown.mp3", "mixdown.wav", "player 0", "source1.wav"]
    assert bss.sources("full")[during(6, 9)].any()  # the dropped person's crosstalk
    assert not audio["source1.wav"][during(6, 9)].any()
    np.testing.assert_array_equal(
        audio["source1.wav"][during(21, 26)], bss.sources("full")[during(21, 26)]
    )
    bss("revise", "shared", "--cut", "1-2")
    assert not Path("shared-revised/original.flac").exists()
