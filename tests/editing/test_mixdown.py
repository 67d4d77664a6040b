"""The mixdown: its steps one by one, and its files."""

import contextlib
import json
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pyloudnorm
import pytest
import rpp
import soundfile as sf
from pystoi import stoi
from scipy.signal import butter, resample_poly, sosfilt, welch

import bss_cli
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.mixdowns.balance import Parts
from bss_cli.mixdowns.loudness import integrated_lufs, k_weighting, weighted_powers
from bss_cli.mixdowns.programme import mix_down
from bss_cli.recipe.model import Mixdown
from tests.conftest import Workspace
from tests.synthetic import error_db, mixed, talker
from tests.talk import RATE, in_turn, seat, table, talk, tune, voice

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")

TURNS = [np.array([[6, 14], [28, 36], [42, 50.0]]), np.array([[16, 26], [52, 57.0]])]
TIMES, PAUSE = np.arange(60 * RATE) / RATE, (37.5, 40.5)
loudness = pyloudnorm.Meter(RATE).integrated_loudness


@cache
def voices():
    speaks = [np.any([(a <= TIMES) & (b > TIMES) for a, b in own], axis=0) for own in TURNS]
    return 0.05 * np.transpose([np.resize(voice(k), len(TIMES)) * speaks[k] for k in range(2)])


def hiss(*levels):
    return np.random.default_rng(0).standard_normal((len(TIMES), 2)) * levels


def during(signal, start, end):
    return signal[round(start * RATE) : round(end * RATE)]


def programme(sources, turns=TURNS, rate=RATE, parts=(), **settings):
    return mix_down(
        Parts(in_memory(sources, rate), turns, True, **dict(parts)), Mixdown(**settings)
    )


def mix_of(*arguments, **settings):
    return gather(programme(*arguments, **settings).mono().audio)[:, 0].astype(float)


def db(signal):
    return 10 * np.log10(np.mean(signal**2))


def test_the_k_weighting_is_the_standards():
    high_pass, shelf = k_weighting(48_000)
    np.testing.assert_allclose(high_pass, [1, -2, 1, 1, -1.99004745, 0.99007225], atol=1e-6)
    expected = [1.53512486, -2.69169619, 1.19839281, 1, -1.69065929, 0.73248077]
    np.testing.assert_allclose(shelf, expected, atol=1e-5)


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_loudness_agrees_with_pyloudnorm(rate):
    signal = talker(np.random.default_rng(0), 20, rate) * np.repeat([0.1, 0.001], 10 * rate)
    ours = integrated_lufs(weighted_powers(in_memory(signal[:, None], rate), rate // 10)[:, 0])
    assert ours == pytest.approx(
        pyloudnorm.Meter(rate, "DeMan").integrated_loudness(signal), abs=0.05
    )


@pytest.mark.parametrize("level", [1e-6, 100])
def test_people_are_equally_loud_whatever_their_levels_and_shares(level):
    rate, random = 48_000, np.random.default_rng(1)
    spans = [np.array([[0.0, 20]]), np.array([[22.0, 27]]), np.empty((0, 2))]
    sources = random.normal(0, 1e-3, (30 * rate, 3))
    sources[: 20 * rate, 0] += talker(random, 20, rate)
    sources[22 * rate : 27 * rate, 1] += talker(random, 5, rate) / 20
    sources[5 * rate : 5 * rate + 4, 0] = 30, 30, -30, -30  # its true peak is between samples
    sources[28 * rate : 29 * rate, 1] += random.normal(0, 0.02, rate)  # leakage, outside the turns
    mix = mix_of(sources * level, spans, rate)
    loudness = pyloudnorm.Meter(rate).integrated_loudness
    assert loudness(mix) == pytest.approx(-16, abs=0.15)
    assert loudness(mix[: 20 * rate]) == pytest.approx(
        loudness(mix[22 * rate : 27 * rate]), abs=0.7
    )
    assert loudness(mix[28 * rate : 29 * rate]) < -36
    assert -2 < 20 * np.log10(np.abs(resample_poly(mix, 8, 1)).max()) < -1


def test_silence_mixes_down_to_silence():
    mix = mix_down(Parts(in_memory(np.zeros((RATE, 2)), RATE), None, True), Mixdown()).mono()
    assert (mix.meter.fields["loudness_lufs"], gather(mix.audio).any()) == (None, False)


@pytest.mark.parametrize("level", [True, False])
def test_a_host_who_sits_back_stays_at_the_programmes_level(level):
    sources = voices() * np.c_[np.where(TIMES < 32, 1, 0.25), np.ones(len(TIMES))] + hiss(
        1e-4, 1e-4
    )
    sources[:, 0] += (np.abs(TIMES - 51) < 0.2) * hiss(1e-3, 0)[:, 0]  # a breath
    mix = mix_of(sources, level=level, loudness=-26)  # out of the limiter's reach
    spans = (6, 14), (28, 32), (32.5, 36), (42, 50), (16, 26)
    assert (max(abs(loudness(during(mix, *span)) + 26) for span in spans) < 1.5) == level
    if level:
        gain = db(during(mix, 6, 14)) - db(during(sources[:, 0], 6, 14))
        assert -1 < db(during(mix, 50.8, 51.2)) - db(during(sources[:, 0], 50.8, 51.2)) - gain < 1


def test_sound_speech_passes_at_one_gain():
    sources = voices() + hiss(3e-4, 3e-4) + 1e-4 * np.sin(2 * np.pi * 2600 * TIMES)[:, None]
    result = programme(sources, rumble=False, limit=False)
    mix = gather(result.mono().audio)[:, 0]
    assert result.fields(1)["levelling_db"] == [0, 0]
    assert result.fields(1)["hum"] is None
    spoken = np.concatenate([during(mix, *span) for span in TURNS[0]])
    dry = np.concatenate([during(voices()[:, 0], *span) for span in TURNS[0]])
    assert error_db(spoken / spoken.std(), dry / dry.std()) < -35
    assert stoi(sources.sum(axis=1), mix_of(sources, loudness=-26), RATE) > 0.99


def test_pauses_have_the_quietest_tone_and_are_never_dead():
    sources = voices() + hiss(2e-3, 5e-4)
    quietest = db(during(sources[:, 1], *PAUSE)) - loudness(sources[:, 1]) - 16
    assert quietest - 6 < db(during(mix_of(sources), *PAUSE)) < quietest
    assert db(during(mix_of(sources, room_tone=False), *PAUSE)) > quietest + 10
    assert -90 < db(during(mix_of(voices()), *PAUSE)) < -70


def test_one_microphones_hiss_does_not_come_and_go_with_its_speaker():
    pauses = (TIMES % 2 < 1.4)[:, None]
    sources = voices() * pauses + hiss(4e-3, 4e-4)

    def jump(mix):
        return db(during(mix, 9.5, 9.6)) - db(during(mix, 19.5, 19.6))

    assert jump(mix_of(sources, hiss=False)) > 17
    assert jump(mix := mix_of(sources)) < 12
    assert jump(sosfilt(butter(6, 2000, "high", fs=RATE, output="sos"), mix)) < 8
    clean = (voices() * pauses).sum(axis=1)
    assert stoi(clean, mix, RATE) > stoi(clean, mix_of(sources, hiss=False), RATE) - 0.02


def test_equally_noisy_tracks_and_instruments_keep_their_sound():
    assert programme(voices() + hiss(4e-3, 4e-3)).balance.hiss == [None, None]
    chord = 0.02 * np.sin(2 * np.pi * np.outer(TIMES, 110 * np.arange(7, 60))).sum(axis=1)
    words = voices()[:, 1] * (TIMES % 2 < 1.4)
    sources = np.c_[chord, words] + hiss(1e-4, 1e-4)
    assert programme(sources).balance.hiss == [None, None]


def test_an_intro_that_belongs_to_no_speaker_is_heard_in_the_mix():
    speech = mixed(talk(in_turn(*[(0, seat(20)), (1, seat(130))] * 3), table(4)), 50)
    intro = np.transpose([np.roll(tune(6, 220), lag) for lag in (0, 3, 7, 2)])
    result = bss_cli.separate(np.r_[intro * speech.std() / intro.std(), speech], RATE)
    mix = bss_cli.mixdown(result).astype(float)
    assert result.sources.shape[1] == 2
    assert loudness(during(mix, 0, 5)) == pytest.approx(loudness(mix[6 * RATE :]) - 1, abs=3)


def test_a_word_outside_the_turns_stays():
    mix = mix_of(voices() + hiss(3e-4, 3e-4), [TURNS[0], TURNS[1][:1]])
    assert loudness(during(mix, 52, 57)) == pytest.approx(-16, abs=1.5)


@pytest.mark.parametrize(("hz", "key"), [(49.9, "hum"), (60.05, "hum"), (25, "rumble")])
def test_hum_and_rumble_fall_by_20_db_also_under_speech(hz, key):
    lines = hz * np.array([1, 2, 3, 7, 11] if key == "hum" else [1])
    drift = 0.02 * np.sin(TIMES / 3) / hz
    fault = 2e-3 * np.sin(2 * np.pi * np.outer(TIMES + 3 * drift, lines)).sum(axis=1, keepdims=True)
    sound = voices() + hiss(1e-4, 1e-4)

    def left(**settings):
        """The fault's part of the mix, which its sign tells from all else."""
        plus, minus = (
            mix_of(sound + x, limit=False, level=False, **settings) for x in (fault, -fault)
        )
        return welch(during(plus / plus.std() - minus / minus.std(), 7, 13), RATE, nperseg=RATE)[1]

    kept, bins = left(**{key: False, "rumble": False}), lines.round().astype(int)
    assert (10 * np.log10(left()[bins] / kept[bins])).max() < -20
    assert stoi(sound.sum(axis=1), mix_of(sound + fault, loudness=-26), RATE) > 0.95


@pytest.mark.parametrize("kind", ["music", "jingle"])
def test_music_is_as_loud_as_fits_and_gives_way_to_speech(kind):
    music = 0.003 * np.c_[tune(60, 220), tune(60, 330)] * (TIMES < 15)[:, None]
    jingle = {
        "rest": in_memory(music[:, :1] + hiss(0, 1e-2)[:, 1:] * (TIMES > 30)[:, None], RATE),
        "jingles": np.array([[0, 15]]),
    }
    parts = {"music": in_memory(music, RATE)} if kind == "music" else jingle
    sources = voices() + hiss(1e-4, 1e-4)

    def music_in(**settings):
        both, bare = (programme(sources, parts=parts, music=x, **settings) for x in (True, False))
        return gather(both.mix)[:, 0] - gather(bare.mix)[:, 0]

    assert loudness(during(music_in(), 0, 5)) == pytest.approx(-19, abs=2.5)
    assert -38 < loudness(during(music_in(), 6, 14)) < -33
    assert loudness(during(music_in(duck=False), 6, 14)) > -22
    assert not during(music_in(), 17, 60).any()


def test_instruments_are_only_made_equally_loud():
    sources = np.c_[tune(10, 41) * np.repeat([1, 0.2], 5 * RATE), 0.1 * tune(10, 330)]
    result = mix_down(Parts(in_memory(sources, RATE)), Mixdown(limit=False))
    gains = 10 ** (np.array(result.fields(result.mono().drive)["gains_db"]) / 20)
    assert error_db(gather(result.mono().audio)[:, 0], sources @ gains) < -55


@pytest.fixture(scope="module")
def episode(tmp_path_factory):
    """Two hosts, and a desk's pair with music before and under their first words."""
    plan = [
        (who, a + 5, b + 5, place)
        for who, a, b, place in in_turn(*[(0, seat(0)), (1, seat(150))] * 2)
    ]
    audio = mixed(talk(plan, np.array([seat(0, distance=1), seat(150, distance=1)])), 40)
    music = np.zeros((len(audio), 2))
    music[: 9 * RATE] = 0.05 * np.c_[tune(9, 220), 0.5 * tune(9, 330)]
    bss, exports = Workspace(), [x for kind in ("mix", "mp3", "reaper") for x in ("--export", kind)]
    with contextlib.chdir(folder := tmp_path_factory.mktemp("episode")):
        bss.write("mix.wav", np.c_[audio, music], RATE)
        options = "--names", "Zoë,Ben", "--set", "mixdown.title=Folge 7 – Ärger", *exports
        assert "Upload mixdown.mp3" in bss("separate", "mix.wav", "-c", "adaptive", *options).stdout
    return folder / "separated/mix"


def ebur128(path):
    command = ["ffmpeg", "-i", path, "-af", "ebur128=peak=true", "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True).stderr.partition("Summary")[2]
    return [float(re.search(rf"{key}: +(\S+)", log)[1]) for key in ("I", "LRA", "Peak")]


@needs_ffmpeg
def test_ffmpeg_finds_both_files_on_target_and_as_the_report_says(bss, episode):
    mixdown = bss.report(episode)["mixdown"]
    for figures, miss in (mixdown, 0.15), (mixdown["mp3"], 1):
        integrated, spread, peak = ebur128(episode / figures["file"])
        assert integrated == pytest.approx(-16, abs=miss)
        assert integrated == pytest.approx(figures["loudness_lufs"], abs=0.15)
        assert spread == pytest.approx(figures["range_lu"], abs=0.5)
        assert -1 > peak == pytest.approx(figures["true_peak_db"], abs=0.3)
    command = ["ffprobe", "-v", "error", "-of", "json", "-show_format", episode / "mixdown.mp3"]
    tags = json.loads(subprocess.check_output(command))["format"]["tags"]
    assert (tags["title"], sorted(tags["artist"].split(", "))) == (
        "Folge 7 – Ärger",
        ["Ben", "Zoë"],
    )

    bss("revise", episode, "--loudness", -23, "-o", "radio")
    assert ebur128("radio/mixdown.mp3")[0] == pytest.approx(-23, abs=1)
    assert bss.report("radio")["recipe"]["mixdown"]["title"] == "Folge 7 – Ärger"


def test_the_mp3_has_the_music_in_stereo_and_the_api_gives_the_same(bss, episode):
    (left, right), rate = bss_cli.read_audio(episode / "mixdown.mp3")[0].T, 44_100
    assert db(left[: 4 * rate]) - db(right[: 4 * rate]) == pytest.approx(6, abs=1)
    assert error_db(left[12 * rate :], right[12 * rate :]) < -40
    result = bss_cli.load_result(episode)
    assert error_db(bss_cli.mixdown(result), bss.read(episode / "mixdown.wav")) < -80
    assert loudness(bss_cli.mixdown(result, stereo=True, loudness=-20)) == pytest.approx(
        -20, abs=0.2
    )


def test_the_reaper_project_plays_as_that_mix(episode):
    tracks, played = rpp.loads((episode / "project.rpp").read_text("utf-8")).findall("TRACK"), 0
    assert [track.find("NAME")[1] for track in tracks][2:4] == ["music", "room tone"]
    for track in (track for track in tracks if track.find("MUTESOLO")[1] == "0"):
        item, points = track.find("ITEM"), np.array(track.find("VOLENV2").findall("PT"))
        audio = sf.read(episode / item.find("SOURCE").find("FILE")[1], always_2d=True)[0]
        times = np.arange(round(float(item.find("LENGTH")[1]) * RATE)) / RATE
        gains = np.interp(times, *points[:, 1:3].astype(float).T) * float(track.find("VOLPAN")[1])
        played = played + np.resize(audio, (len(times), audio.shape[1])) * gains[:, None]
        assert len(points) < len(times) / RATE * 3
    result = bss_cli.load_result(episode)
    recipe = bss_cli.load_recipe(result.recipe, ["mixdown.rumble=false"])
    object.__setattr__(result, "recipe", recipe)  # a project has no filters
    assert error_db(played, bss_cli.mixdown(result, stereo=True)) < -25


def test_other_settings_keep_the_tracks_and_never_pass_for_done(bss):
    bss.scene()
    command = "separate", "mix.wav", "-c", "gl1"
    bss(*command)
    bss(*command, "--export", "mix", "--loudness", -23)
    assert loudness(resample_poly(bss.read("separated/mix/mixdown.wav"), 2, 1)) == pytest.approx(
        -23, abs=0.3
    )
    assert "other mixdown" in bss(*command, "--export", "mix", status=1).stderr
    assert "mixdown.loudness: 16" in bss(*command, "--loudness", 16, status=2).stderr


@pytest.mark.parametrize("recipe", ["auto", "bleed"])
def test_an_output_without_a_source_is_not_amplified(bss, recipe):
    places = seat(0, distance=0.75), seat(180, distance=0.75)
    microphones = np.array([[0.6, 0], [-0.6, 0], [0, 1.5]])
    parts = talk(in_turn(*[(0, places[0]), (1, places[1])] * 2), microphones)
    parts[1] *= 0.3
    bss.write("mix.wav", mixed(parts, 50), RATE)
    (report,) = bss.json("separate", "mix.wav", "-c", recipe, "--export", "mix")
    tracks = bss.sources()
    loud, quiet = (np.abs(parts[k, :, k] @ tracks / tracks.std(axis=0)).argmax() for k in range(2))
    gains = report["mixdown"]["gains_db"]
    assert gains[quiet] > gains[loud] + 5
    assert gains[3 - loud - quiet] <= gains[loud] + 0.01
