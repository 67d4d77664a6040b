"""Unrelated sound changes nothing: each room is separated as if it were the only file."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soxr

import bss_cli
from bss_cli import separate
from tests.conversation.test_desks import ANGLES, SEATS
from tests.pipeline.test_routes import assert_survives_storing
from tests.synthetic import error_db, mixed
from tests.talk import RATE, around, seat, table, talk, tune, turn_error, voice

HOSTS = [(0, 0.5, 5), (1, 4.5, 9), (0, 15, 19.5), (1, 19, 24), (0, 30, 34), (1, 34.5, 38)]
GUEST = [(2, 9.5, 14.5), (2, 24.5, 29.5)]
LENGTH = 39 * RATE


@cache
def room(kind):
    if kind == "close":
        return mixed(talk([(*x, SEATS[x[0]]) for x in HOSTS], 0.5 * around(ANGLES[:2])), 40)
    return mixed(talk([(*x, seat(20 + 110 * x[0])) for x in HOSTS], table(3)), 40)


@cache
def guest():
    line = np.random.default_rng(0).normal(0, 1e-4, LENGTH)
    for who, start, end in GUEST:
        own = slice(round(start * RATE), round(end * RATE))
        line[own] += 0.05 * voice(who)[own]
    return line.astype(np.float32)


def intro(channels, seconds=7):
    music = np.c_[tune(seconds, 220), tune(seconds, 330)] @ [[0.8, 0.4], [0.3, 0.9]]
    return 0.05 * music[:, np.arange(channels) % 2]


def tone(channels, seconds=5):
    return (
        0.25
        * np.sin(2 * np.pi * 1000 * np.arange(seconds * RATE) / RATE)[:, None]
        * np.ones(channels)
    )


@cache
def alone(kind):
    return separate(room(kind), RATE)


def codes(report):
    return [warning["code"] for warning in report["warnings"]]


def by_first_turn(report):
    """The sources' numbers, from 0, in the order in which they first speak."""
    return [int(x[6:]) - 1 for x in dict.fromkeys(turn["speaker"] for turn in report["turns"])]


@pytest.mark.parametrize("kind", ["close", "array"])
@pytest.mark.parametrize("seed", range(5))
def test_a_rooms_people_turns_and_tracks_do_not_depend_on_unrelated_sound(bss, kind, seed):
    random, audio = np.random.default_rng([seed, kind == "close"]), room(kind)
    front = [np.empty((0, audio.shape[1])), *(x(audio.shape[1]) for x in (intro, tone))][seed % 3]
    has_guest, late = seed != 1, len(front) / RATE
    paths = [bss.write("room.wav", np.r_[front, audio], RATE)]
    if has_guest:
        more = np.zeros(random.integers(3 * RATE))
        line = random.uniform(0.2, 4) * np.r_[np.zeros(len(front)), guest(), more]
        paths.append(bss.write("guest.wav", line, RATE))
    stack = ["--stack"] if has_guest else []
    (report,) = bss.json("separate", *stack, *random.permutation(paths))

    assert (len(report["sources"]), codes(report)) == (2 + has_guest, [])
    hosts, expected = by_first_turn(report)[:2], alone(kind)
    tracks = bss.sources(report["folder"])[len(front) :][:LENGTH, hosts]
    order = [int(x[6:]) - 1 for x in dict.fromkeys(turn.speaker for turn in expected.turns)]
    # An intro's end is estimated, so the STFT's frames are not those of the room alone.
    assert error_db(tracks, expected.sources[:, order]) < (-25 if len(front) else -80)
    for host, same in zip(hosts, order, strict=True):
        found = [
            (x["start"], x["end"]) for x in report["turns"] if x["speaker"] == f"source{host + 1}"
        ]
        known = [turn[1:] for turn in expected.turns if turn.speaker == f"source{same + 1}"]
        np.testing.assert_allclose(np.subtract(found, late), known, atol=0.15 if late else 0)


def test_a_guests_line_passes_unchanged_and_the_result_says_what_was_found(bss):
    bss.write("guest.wav", soxr.resample(guest(), RATE, 8000)[:-4000], 8000)
    bss.write("room.wav", room("array"), RATE)
    printed = bss("separate", "--stack", "guest.wav", "room.wav", "--html", "--images").stdout
    assert printed.startswith("3 microphones in one room, 1 remote guest.\n")
    assert "3 microphones in one room, 1 remote guest." in Path(
        "separated/guest/report.html"
    ).read_text("utf-8")
    result = bss_cli.load_result("separated/guest")
    assert (result.warnings, result.layout["rooms"]) == ([], [[1], [2, 3, 4]])
    assert turn_error(result, HOSTS + GUEST) < 0.03
    own, heard = (
        result.microphones.index(1),
        bss_cli.read_audio("guest.wav", "room.wav", stack=True)[0],
    )
    np.testing.assert_array_equal(result.sources[:, own], heard[:, 0])
    assert result.labels == ["guest" if k == own else "" for k in range(3)]
    assert error_db(result.sources.sum(axis=1) + result.rest, heard[:, :2].sum(axis=1)) < -100
    assert not result.images[own, :, 1:].any()
    assert not np.delete(result.images, own, axis=0)[..., 0].any()


def test_the_model_of_several_rooms_is_stored(tmp_path):
    audio = np.c_[room("close"), guest()]
    assert_survives_storing(separate(np.r_[intro(3), audio], RATE), tmp_path)


def test_a_count_is_shared_among_the_rooms():
    audio = np.c_[room("close"), guest()]
    assert error_db(separate(audio, RATE, sources=3).sources, separate(audio, RATE).sources) < -40
    two = separate(audio, RATE, sources=2)
    assert (sorted(two.microphones), [x.code for x in two.warnings]) == ([1, 2], ["more-sources"])
    assert error_db(two.rest, guest()) < -30


def test_given_turns_find_their_rooms_and_one_speaker_may_be_in_two():
    audio, names = np.c_[guest(), room("close")], ["Anna", "Ben", "Cem"]
    turns = [(names[who], start, end) for who, start, end in HOSTS + GUEST]
    result = separate(audio, RATE, turns=turns)
    assert dict(zip(result.labels, result.microphones, strict=True)) == {
        "Cem": 1,
        "Anna": 2,
        "Ben": 3,
    }
    moved = separate(audio, RATE, turns=[*turns[:-1], ("Anna", *GUEST[1][1:])])
    anna, cem = (moved.sources[:, moved.labels.index(name)] for name in ("Anna", "Cem"))
    for track, (_, start, end) in zip((cem, anna), GUEST, strict=True):
        own = slice(round(start * RATE), round(end * RATE))
        assert error_db(track[own], guest()[own]) < -30
    assert cem[24 * RATE :].std() < 0.01 * guest().std()


@pytest.mark.parametrize("order", ["room call home", "home room call", "call home room"])
@pytest.mark.parametrize("call", ["narrow", "scrambled"])
def test_a_double_ender_uses_the_guests_own_file_where_the_calls_copy_has_it(bss, order, call):
    copy = soxr.resample(guest(), RATE, 8000)
    if call == "scrambled":  # a codec and a jitter buffer keep the levels, but not the phase
        pieces = np.fft.rfft(copy.reshape(-1, 160))
        turns = np.exp(2j * np.pi * np.random.default_rng(0).random(pieces.shape))
        copy = np.fft.irfft(pieces * turns).ravel()
    bss.write("call.wav", copy, 8000)
    bss.write("home.wav", np.r_[guest()[: 3 * RATE], guest()], RATE)
    bss.write("room.wav", room("close"), RATE)
    (report,) = bss.json("separate", "--stack", *(f"{name}.wav" for name in order.split()))
    first = {
        name: 1 + order.replace("room", "room room").split().index(name) for name in order.split()
    }
    assert report["layout"]["links"] == [
        {"kind": "double", "source": first["home"], "channels": [first["call"]]}
    ]
    assert (len(report["sources"]), codes(report)) == (3, ["duplicate-channel"])
    result = bss_cli.load_result(report["folder"])
    assert turn_error(result, [(who, a + 3, b + 3) for who, a, b in HOSTS + GUEST]) < 0.03
    own = result.sources[3 * RATE :, result.microphones.index(first["home"])]
    assert own.std() == pytest.approx(guest().std(), rel=0.01)
    assert call == "scrambled" or error_db(own[:LENGTH], guest()[: len(own)]) < -60


def test_a_narrow_phone_in_a_room_of_two_is_no_copy(bss):
    bss.write("a.wav", room("close")[:, 0], RATE)
    bss.write("b.wav", soxr.resample(room("close")[RATE // 2 :, 1], RATE, 8000), 8000)
    (report,) = bss.json("separate", "--stack", "a.wav", "b.wav", bss.write("c.wav", guest(), RATE))
    assert (report["layout"]["rooms"], report["layout"]["links"]) == ([[1, 2], [3]], [])


@pytest.mark.parametrize(
    ("offset", "early"), [("guest.wav=6", 0), ("take/room.wav=-0:06,0", 0), ("room=2s", 8)]
)
def test_an_offset_places_a_file_that_shares_no_sound(bss, offset, early):
    bss.write("take/room.wav", room("close")[early * RATE :], RATE)
    bss.write("take/guest.wav", guest()[6 * RATE :], RATE)
    command = "separate", "--stack", "take", "--offset", offset
    (report,) = bss.json(*command)
    result, start = bss_cli.load_result("separated/take"), min(early, 6) * RATE
    assert codes(report) == []
    track = result.sources[6 * RATE - start :, result.microphones.index(1)]
    np.testing.assert_array_equal(track, guest()[6 * RATE :])
    assert bss.json(*command)[0]["status"] == "skipped"
    assert "different result" in bss(*command[:3], status=1).stderr


def test_read_audio_takes_offsets(bss):
    paths = bss.write("a.wav", guest(), RATE), bss.write("b.wav", guest(), RATE)
    audio, _ = bss_cli.read_audio(*paths, stack=True, offsets={"b.wav": -0.5})
    np.testing.assert_array_equal(audio.T, [np.pad(guest(), x) for x in ((8000, 0), (0, 8000))])


@pytest.mark.parametrize(
    ("offset", "cause"),
    [
        ("c.wav=1", "fits none of the files"),
        ("a.wav", "like guest.wav=12.5"),
        ("a.wav=nan", "like guest"),
        ("a=1e9", "over 6 hours"),
    ],
)
def test_a_bad_offset_is_refused(bss, offset, cause):
    paths = bss.write("a.wav", guest(), RATE), bss.write("b.wav", guest(), RATE)
    assert (
        cause
        in bss(
            "separate", "--stack", *paths, "--offset", offset, status=1 + ("like" in cause)
        ).stderr
    )
