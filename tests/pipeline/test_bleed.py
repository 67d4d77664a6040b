"""`bleed` gives every microphone back without the others, and spares those that belong together."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import fftconvolve

from bss_cli import InputError, evaluate, load_recipe, separate
from bss_cli.errors import UsageError
from bss_cli.methods.bleed import paths, residue
from tests import talk
from tests.synthetic import RATE, error_db, mixed, talker

SECONDS = 20
TIMES = np.arange(SECONDS * RATE) / RATE
HITS = np.arange(RATE // 2, len(TIMES) - RATE, RATE // 2)


def notes(random, lowest, seconds):
    """Sustained notes of one scale, so that the players share their partials."""
    steps = random.choice([0, 2, 4, 5, 7, 9, 11, 12], int(SECONDS / seconds) + 1)
    pitches = lowest * 2 ** (steps[(TIMES / seconds).astype(int)] / 12)
    phases = 2 * np.pi * np.cumsum(pitches * (1 + 0.003 * np.sin(31 * TIMES * seconds))) / RATE
    return sum(np.sin(k * phases) / k for k in range(1, 8)) * np.exp(-(TIMES % seconds))


def drums(random):
    strokes = np.isin(np.arange(len(TIMES)), HITS)
    return fftconvolve(strokes, random.normal(size=800) * np.exp(-np.arange(800) / 150))[
        : len(TIMES)
    ]


def heard(random, signal, direct, delay):
    """At a microphone with this much direct sound, in a room that is alike everywhere."""
    taps = random.normal(size=RATE // 4) * np.exp(-np.arange(RATE // 4) / (0.07 * RATE))
    taps *= (np.arange(len(taps)) > delay + 20) * 0.17 / np.linalg.norm(taps)
    taps[delay] = direct
    return 0.05 * fftconvolve(signal / signal.std(), taps)[: len(signal)]


@cache
def players():
    random = np.random.default_rng(0)
    return drums(random), notes(random, 110, 0.7), notes(random, 220, 1.1), talker(random, SECONDS)


@cache
def band(*owners):
    """Images (player, sample, microphone); each microphone is at a player, or at None."""
    random = np.random.default_rng(1)

    def image(k, m, owner):
        return heard(
            random, players()[k], *((1, 4 + m) if k == owner else (0.14, 40 + 7 * m + 5 * k))
        )

    playing = sorted(set(owners) - {None})
    return np.array(
        [np.transpose([image(k, *pair) for pair in enumerate(owners)]) for k in playing]
    )


def run(audio, *settings):
    return separate(audio, RATE, load_recipe("bleed", settings))


def gains_db(result, audio, own):
    """How much less of each channel is not its `own` (sample, channel) afterwards."""
    return np.array(
        [
            error_db(a, t) - error_db(y, t)
            for a, y, t in zip(audio.T, result.sources.T, own.T, strict=True)
        ]
    )


@cache
def quartet():
    parts = band(0, 1, 2, 3) * [1, 0.1, 3, 1]
    return mixed(parts, 70), np.einsum("ktk->tk", parts), run(mixed(parts, 70))


def test_each_track_is_its_own_channel_in_order_level_and_time():
    audio, own, result = quartet()
    assert (result.microphones, result.warnings) == ([1, 2, 3, 4], [])
    assert gains_db(result, audio, own).min() > 10
    bleed = [error_db(a - t + a, a) for a, t in zip(audio.T, own.T, strict=True)]
    assert result.removed_db == pytest.approx(bleed, abs=1)


def test_the_tails_own_preconditioner_gets_further_in_as_many_steps(monkeypatch):
    audio, own, result = quartet()
    monkeypatch.setattr(paths, "_STRETCHES", np.array([0]))
    assert gains_db(result, audio, own).mean() > gains_db(run(audio), audio, own).mean() + 1


@pytest.mark.parametrize("plain", [False, True])
def test_the_kernels_follow_their_formulas(plain):
    first, second = np.random.default_rng(0).normal(size=(2, 3, 10)).astype("f").view("F")
    filtered, cross = np.ones_like(first), np.ones_like(first[0])
    kernels = [
        k.__wrapped__ if plain else k for k in (paths._add_filtered, paths._add_cross_spectrum)
    ]
    kernels[0](first, second[0], filtered)
    kernels[1](first, second, cross)
    np.testing.assert_allclose(filtered, 1 + first * second[0], atol=1e-5)
    np.testing.assert_allclose(cross, 1 + (first * second.conj()).sum(axis=0), atol=1e-5)


def test_drum_attacks_stay_sharp():
    audio, own, result = quartet()
    before, attack = (np.add.outer(HITS, np.arange(*span)) for span in ((-240, 0), (0, 80)))
    track = result.sources[:, 0]
    assert error_db(track[attack], own[attack, 0]) < -30
    assert np.std((track - own[:, 0])[before]) < 0.2 * np.std((audio - own)[before, 0])


def test_the_most_to_remove_is_kept_to():
    audio, own, _ = quartet()
    assert gains_db(run(audio, "bleed.most_db=6"), audio, own) == pytest.approx(6, abs=0.8)


def test_channels_without_bleed_are_unchanged():
    audio = np.einsum("ktk->tk", band(0, 1, 2, 3))
    result = run(audio)
    assert max(map(error_db, result.sources.T, audio.T)) < -35


def test_a_path_that_does_not_help_unseen_audio_is_dropped(monkeypatch):
    monkeypatch.setattr(paths, "_helps", lambda *_: False)
    audio = quartet()[0].astype(np.float32)
    result = run(audio)
    np.testing.assert_array_equal(result.sources, audio)
    assert result.removed_db == [None] * 4


def test_the_wiener_stage_removes_what_moving_talkers_leave(monkeypatch):
    random, sway = np.random.default_rng(0), 1 + 0.25 * np.sin(TIMES)  # filters leave 15 dB less

    def image(voice, is_own):
        return heard(random, voice, 1, 4) if is_own else sway * heard(random, voice, 0.14, 40)

    voices = [talker(random, SECONDS) * (k == TIMES // 3.4 % 3) for k in range(3)]
    parts = np.array(
        [np.transpose([image(x, k == m) for m in range(3)]) for k, x in enumerate(voices)]
    )
    audio, own = mixed(parts), np.einsum("ktk->tk", parts)
    with_stage = gains_db(run(audio), audio, own)
    monkeypatch.setattr(residue.Residue, "gains", lambda self, kept, removed: np.ones_like(kept))
    assert (with_stage - gains_db(run(audio), audio, own)).min() > 6


def test_a_stereo_pair_is_noticed_and_keeps_its_source():
    parts = band(0, 1, 1, 3)
    audio, own = mixed(parts), parts[[0, 1, 1, 2], :, range(4)].T
    result = run(audio)
    assert (result.separator["groups"], result.warnings[0].code) == ([[2, 3]], "shared-source")
    assert gains_db(result, audio, own).min() > 8


def test_a_bass_both_direct_and_at_its_amplifier_stays_in_both():
    parts = band(0, 1, 3)
    audio = np.c_[mixed(parts), 0.05 * players()[1]]
    result = run(audio)
    assert result.separator["groups"] == [[2, 4]]
    assert error_db(result.sources[:, 3], audio[:, 3]) < -30
    assert error_db(result.sources[:, 1], parts[1, :, 1]) < -18


def test_a_room_microphone_is_noticed_and_unchanged():
    parts = band(0, 1, 3, None)
    audio = mixed(parts)
    result = run(audio)
    assert (result.separator["left_alone"], result.warnings[0].code) == ([4], "no-own-source")
    np.testing.assert_array_equal(result.sources[:, 3], audio[:, 3])
    assert (
        gains_db(result, audio, np.c_[np.einsum("ktk->tk", parts[..., :3]), audio[:, 0]])[:3].min()
        > 10
    )


def test_the_recipe_groups_channels_or_leaves_them_alone():
    audio, own, _ = quartet()
    result = run(audio, "bleed.groups=[[1, 2]]", "bleed.leave=[4]")
    assert result.warnings == []
    np.testing.assert_array_equal(result.sources[:, 3], audio[:, 3])
    partner = band(0, 1, 2, 3)[1, :, 0]
    assert result.sources[:, 0] @ partner / (partner @ partner) > 0.8
    assert gains_db(result, audio, own)[2] > 3
    with pytest.raises(InputError, match="names channel 5, but it has 4"):
        run(audio, "bleed.leave=[5]")


def test_the_command_keeps_stereo_files_together_and_says_what_it_removed(bss):
    audio = quartet()[0]
    for name, channels in (("1 drums", 0), ("2 keys", [1, 2]), ("3 voice", 3)):
        bss.write(f"song/{name}.wav", audio[:, channels])
    table = bss("separate", "--stack", "song", "-c", "bleed").stdout
    report = bss.report("separated/song")
    assert report["separator"]["groups"] == [[2, 3]]
    assert "removed dB" in table
    assert f"{report['sources'][0]['removed_db']:.1f}" in table
    assert "already holds" in bss("separate", "--stack", "song", "-c", "bleed").stdout


def test_it_is_linear_so_that_the_papers_sir_holds():
    parts = band(0, 1, 2, 3) * [1, 0.1, 3, 1]
    assert min(evaluate(quartet()[2], list(parts), RATE)["sir"]["improvement_db"]) > 10


def test_adaptive_takes_this_way_by_itself():
    audio, own, _ = quartet()
    result = separate(audio, RATE, "adaptive")
    assert result.separator["kind"] == "bleed"
    for track, m in zip(result.sources.T, np.subtract(result.microphones, 1), strict=True):
        assert error_db(track, own[:, m]) < error_db(audio[:, m], own[:, m]) - 10


def test_it_takes_32_channels_and_no_count():
    audio = np.random.default_rng(0).normal(size=(2 * RATE, 33))
    assert run(audio[:, :32]).sources.shape == (2 * RATE, 32)
    with pytest.raises(InputError, match="limit of 32"):
        run(audio)
    with pytest.raises(UsageError, match="Leave out -n"):
        separate(audio[:, :3], RATE, "bleed", sources=2)


def test_a_late_wireless_channel_is_cleaned_as_well_and_keeps_its_time():
    parts = band(0, 1, 3).copy()
    parts[..., 1] = np.roll(parts[..., 1], round(0.019 * RATE), axis=1)
    tracks = run(mixed(parts)).sources
    assert max(error_db(tracks[:, m], parts[m, :, m]) for m in range(3)) < -18


def test_two_lavaliers_that_hear_each_other_well_are_two_sources():
    seats = np.array([[-0.2, 0.25], [0.2, 0.25]])
    parts = talk.talk(talk.in_turn(*2 * list(enumerate(seats))), seats * [0.65, 0])
    result = separate(mixed(parts, 45), talk.RATE, "bleed")
    assert (result.warnings, result.separator["groups"]) == ([], [])
    assert talk.sdr(result, parts).min() > 12


@pytest.mark.parametrize(("gain", "most"), [(0.5, 1 / 0.75), (0.99, 2)])
def test_a_loop_of_paths_is_undone_exactly_unless_it_would_ring(gain, most):
    loop = np.zeros((2, 2, 512), np.float32)
    loop[0, 1, 8] = loop[1, 0, 8] = gain
    peak = np.abs(np.fft.rfft(paths._inverse(loop)[0, 0], 8192)).max()
    assert peak == pytest.approx(most, rel=0.01 if gain < 0.9 else 0.3)
