"""Edited turns: their words and their sound go with them, and nothing else changes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import bss_cli
from bss_cli.revisions.plan import plan_revision
from bss_cli.revisions.request import RevisionRequest
from tests.episode import INPUT, PLAN, during, editing_rows, replace_in, turns_of
from tests.layout.test_rooms import HOSTS, guest, room
from tests.synthetic import error_db
from tests.talk import RATE, table, talk

NEW = "talk-revised"


def given(turns, number, name):
    return turns | {number: (name, *turns[number][1:])}


@pytest.mark.parametrize("number", [3, 6, 8], ids=["alone", "within theirs", "partly over theirs"])
def test_a_turn_takes_its_words_and_its_sound_along(bss, episode, number):
    Path(INPUT).unlink()
    old, before = turns_of("talk"), bss.sources("talk")
    name, start, end, _ = old[number]
    giver, taker, other = (0, 1, "Ben") if name == "Anna" else (1, 0, "Anna")
    with editing_rows() as rows:
        rows[number - 1]["speaker"] = other
    assert "Gave 1 turn to someone else." in bss("revise", "talk").stdout
    assert (turns_of(NEW), episode.seconds) == (given(old, number, other), 0)

    after, span = bss.sources(NEW), during(start, end)
    assert not after[span, giver].any()
    assert error_db(after[span, taker], before[span].sum(axis=1)) < -120
    assert error_db(after.sum(axis=1), before.sum(axis=1)) < -120
    for kept in during(0, start - 0.5), during(end + 0.5, 99):
        np.testing.assert_array_equal(after[kept], before[kept])


def test_the_model_and_the_images_follow_a_turn(bss):
    parts = talk(PLAN, table(2))
    bss.scene(parts=parts, rate=RATE)
    bss("separate", "mix.wav", "--images", "--export", "csv")
    with editing_rows("separated/mix/turns.csv") as rows:
        giver = int(rows[2]["speaker"][-1])
        rows[2]["speaker"] = "Cem"
    bss("revise", "separated/mix", "-o", "new")
    span, old = during(11, 14), bss.read(f"separated/mix/image{giver}.wav")
    np.testing.assert_array_equal(bss.read("new/image3.wav")[span], old[span])
    assert not bss.read(f"new/image{giver}.wav")[span].any()
    assert bss.filters("new").shape[0] == 3
    assert bss.json("eval", "new", "--refs", "refs")[0]["sir"]  # which checks the model's tracks

    stored = bss_cli.load_result("new").images
    report = Path("new/report.json")
    report.write_text(report.read_text().replace('"images": {', '"unused": {'))
    assert error_db(bss_cli.load_result("new").images, stored) < -100


def test_a_turn_moves_between_rooms_and_leaves_room_tone_behind(bss):
    bss.write("room.wav", room("close"), RATE)
    bss.write("guest.wav", guest(), RATE)
    bss("separate", "--stack", "room.wav", "guest.wav", "--export", "csv")
    with editing_rows("separated/room/turns.csv") as rows:
        (row,) = (x for x in rows if abs(float(x["start"]) - HOSTS[4][1]) < 0.5)
        labels = [x.get("label") for x in bss.report("separated/room")["sources"]]
        giver = (
            int(row["speaker"][-1]) - 1
            if row["speaker"] not in labels
            else labels.index(row["speaker"])
        )
        row["speaker"] = "Cem"
    bss("revise", "separated/room", "-o", "new")
    before, after, span = bss.sources("separated/room"), bss.sources("new"), during(30.5, 33.5)
    np.testing.assert_array_equal(after[span, 3], before[span, giver])
    tone = before[during(10.5, 14), giver].std()
    assert 20 * np.log10(after[span, giver].std() / tone) == pytest.approx(0, abs=3)


def test_a_merge_keeps_overlapping_sentences_apart(bss, episode):
    old = turns_of("talk")
    bss("revise", "talk", "--merge", "Anna,Ben", "--export", "textgrid")
    assert turns_of(NEW) == {number: ("Anna", *turn[1:]) for number, turn in old.items()}
    grid, text = (Path(NEW, name).read_text() for name in ("turns.TextGrid", "transcript.txt"))
    for *_, words in old.values():
        assert " ".join(word for word, *_ in words) in text
        assert all(grid.count(word) == 2 for word, *_ in words)  # in the turns' and the words' tier


@pytest.mark.parametrize(
    "name",
    [
        "turns.csv",
        "turns.txt",
        "transcript.txt",
        "transcript.srt",
        "transcript.vtt",
        "transcript.json",
    ],
)
def test_swapping_two_names_changes_only_the_names(bss, episode, name):
    for old, new in ("Anna", "@"), ("Ben", "Anna"), ("@", "Ben"):
        replace_in(f"talk/{name}", old, new)
    assert "Renamed: source1 is now Ben, source2 is now Anna." in bss("revise", "talk").stdout
    np.testing.assert_array_equal(bss.sources(NEW), bss.sources("talk"))
    assert [x[1:] for x in turns_of(NEW).values()] == [x[1:] for x in turns_of("talk").values()]


def test_spellings_of_one_name_are_one_person_and_a_typing_error_is_announced(bss, episode):
    with editing_rows() as rows:
        for k, name in {0: "Cem", 1: "cem", 3: "Cem", 2: "Ana"}.items():
            rows[k]["speaker"] = name
    run = bss("revise", "talk")
    assert "New people: source3 (Cem) with 3 turns, source4 (Ana) with 1 turn." in run.stdout
    assert [warning["code"] for warning in bss.report(NEW)["warnings"]] == ["similar-names"]
    assert "Ana is a new person, but is spelled almost like Anna" in run.stderr


def test_a_name_that_is_respelled_everywhere_is_corrected(bss, episode):
    replace_in("talk/turns.csv", "Ben", "BEN")
    assert [x["label"] for x in bss.json("revise", "talk")[0]["sources"]] == ["Anna", "BEN"]


def test_labels_with_minutes_and_a_further_column_change_nothing_by_their_rounding(bss, episode):
    old = turns_of("talk")
    lines = [
        f"0:{round(start):02}\t0:{round(end):02}\t{name}\ta note\n"
        for name, start, end, _ in given(old, 2, "Anna").values()
    ]
    Path("labels.txt").write_text("".join(lines))
    bss("revise", "talk", "--turns", "labels.txt")
    assert turns_of(NEW) == given(old, 2, "Anna")


@pytest.mark.parametrize("has_ids", [True, False])
def test_random_edits_of_the_table_give_exactly_those_turns(bss, episode, has_ids):
    old, table_text = turns_of("talk"), Path("talk/turns.csv").read_bytes()
    for seed in range(40):
        random, wanted = np.random.default_rng(seed), []
        Path("talk/turns.csv").write_bytes(table_text)
        for number, (name, start, end, words) in old.items():
            # The first two turns stay, since giving away all of someone's turns renames them.
            action = random.choice(["keep", "give", "split", "delete"]) if number > 2 else "keep"
            other, time = (
                str(random.choice(["Anna", "Ben", "Cem"])),
                round(start + random.uniform(0.5, 1.4), 3),
            )
            first = [word for word in words if word[1] + word[2] < 2 * time]
            wanted += {
                "keep": [(number, name, start, end, words)],
                "give": [(number, other, start, end, words)],
                "split": [
                    (number, name, start, time, first),
                    (number, other, time, end, words[len(first) :]),
                ],
                "delete": [],
            }[action]
        with editing_rows() as rows:
            rows[:] = [
                {"start": start, "end": end, "speaker": name} | ({"id": number} if has_ids else {})
                for number, name, start, end, _ in random.permutation(np.array(wanted, object))
            ]
        plan = plan_revision(Path("talk"), Path("new"), RevisionRequest())
        found = [
            (
                plan.new.labels[x.source],
                x.start,
                x.end,
                [(y.word, y.start, y.end) for y in plan.transcript.words[x.id]],
            )
            for x in plan.new.turns
        ]
        assert sorted(found) == sorted(turn[1:] for turn in wanted), seed
        assert not plan.needs_words and not len(plan.routing.unclear)


def test_only_a_new_or_much_longer_turn_is_separated_and_transcribed_again(bss, episode):
    old, before = turns_of("talk"), bss.sources("talk")
    with editing_rows() as rows:
        rows[0]["end"] = float(rows[0]["end"]) + 0.2
    bss("revise", "talk", "-o", "longer")
    assert (turns_of("longer")[1][3], episode.seconds) == (old[1][3], 0)
    np.testing.assert_array_equal(bss.sources("longer"), before)

    # A merge hides Ben's interjection in Anna's track. Giving it back takes a separation.
    with editing_rows("longer/turns.csv") as rows:
        rows[5]["speaker"] = "Anna"
    bss("revise", "longer", "-o", "merged")
    shutil.move(INPUT, "moved.wav")
    command = "revise", "merged", "--turns", "longer/turns.txt", "-o", "back"
    assert "Give it with --input" in bss(*command, status=2).stderr
    assert "is not the one" in bss(*command, "--input", "talk/rest.wav", status=2).stderr
    bss(*command, "--input", "moved.wav")
    assert (turns_of("back"), episode.seconds) == (turns_of("longer"), 0)
    assert error_db(bss.sources("back")[during(22.5, 24.5)], before[during(22.5, 24.5)]) < -15
    np.testing.assert_array_equal(bss.sources("back")[during(0, 21)], before[during(0, 21)])


def test_an_added_turn_takes_its_sound_from_the_rest_and_gets_words(bss, episode):
    old, before = turns_of("talk"), bss.sources("talk")
    bss("revise", "talk", "--drop", "Ben", "-o", "alone")
    with editing_rows("alone/turns.csv") as rows:
        rows.append({"start": old[2][1], "end": old[2][2], "speaker": "Ben"})
    assert "Added 1 turn." in bss("revise", "alone", "-o", "new").stdout
    turns, span = turns_of("new"), during(*old[2][1:3])
    assert error_db(bss.sources("new")[span, 1], before[span, 1]) < -15
    assert 4 < episode.seconds < 5.5 and turns[max(turns)][3][0][0].startswith("new")
    assert all(turns[number] == turn for number, turn in old.items() if turn[0] == "Anna")
    whole = bss.sources("new").sum(axis=1) + bss.read("new/rest.wav")
    assert error_db(whole, bss.read(INPUT)[:, 0]) < -100


def test_two_files_that_disagree_about_a_turn_are_both_named(bss, episode):
    with editing_rows() as rows:
        rows[2]["speaker"] = "Ben"
    replace_in("talk/turns.txt", "Anna", "Annie")
    bss("revise", "talk", "-o", "both")
    assert [turn[0] for turn in turns_of("both").values()][:3] == ["Annie", "Ben", "Ben"]
    lines = Path("talk/turns.rttm").read_text().splitlines(keepends=True)
    Path("talk/turns.rttm").write_text("".join(lines[:2] + lines[3:]))
    error = bss("revise", "talk", status=1).stderr
    assert all(words in error for words in ("turns.rttm and", "turns.csv disagree", "at 0:10"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start;end;speaker\n0:01,5;soon;Ann", "row 2: 'soon' is not a time"),
        ("1\t2\tAnn\n3\t99\tAnn", "line 2: the turn ends at 99.00 s"),
        ("1\t2\tAnn\n\\\t100\t200\n3\t4", "line 3: the turn has no speaker"),
        ("start,end,speaker\n", "it holds no turns"),
        ('start,end,speaker\n1,2,A\n3,4,"B\n5,6,A\n7,8,"B"\n', "row 3: a cell starts with"),
        ('start,end,speaker\n1,2,"A\n5,6,B\n', "row 2: a cell starts with"),
        ("[" + '{"start": 1, "speaker": "A"},' * 30_000 + "{}]", "no file that the page has saved"),
        ('{"bss_edits": 1, "result": "other", "operations": []}', "page of another result"),
        ('{"bss_edits": 2}', "newer bss"),
        ('{"bss_edits": 1, "result": "", "operations": [{"kind": "give"}]}', "turn: it is missing"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_refused_with_the_place(bss, episode, text, words):
    Path("edited").write_text(text)
    assert words in bss("revise", "talk", "--turns", "edited", status=1).stderr
