"""`adaptive` on conversations, through the API."""

import tracemalloc

import numpy as np
import pytest

from bss_cli import InputError, evaluate, load_recipe, separate
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.core.separator import outputs
from tests.synthetic import TALK, conversation, error_db, mixed, si_sdr

IN_TURN = ((0, 0.5, 5), (1, 5.6, 10), (0, 10.8, 14), (1, 14.5, 19))


def matches(result, parts):
    """Each talker's source."""
    return (parts.sum(axis=2) @ result.sources).argmax(axis=1)


def spans_of(result, source):
    return [turn[1:] for turn in result.turns if turn.speaker == f"source{source + 1}"]


def level_db(signal, seconds=0.2):
    cells = signal[: len(signal) // round(8000 * seconds) * round(8000 * seconds)]
    return 10 * np.log10(cells.reshape(-1, round(8000 * seconds)).var(axis=1) + 1e-30)


@pytest.mark.parametrize(("microphones", "least_db"), [(2, 15), (4, 20)])
def test_talkers_are_counted_followed_and_separated(microphones, least_db):
    parts = conversation(microphones=microphones)
    audio = mixed(parts, 30)
    result = separate(audio, 8000, "adaptive")
    assert (result.microphones, result.filters_are_exact) == ([1, 1, 1], False)
    assert si_sdr(result.sources, parts) > least_db
    for who, source in enumerate(matches(result, parts)):
        true = [turn[1:] for turn in TALK if turn[0] == who]
        np.testing.assert_allclose(spans_of(result, source), true, atol=0.3)
    assert error_db(result.sources.sum(axis=1), parts.sum(axis=0)[:, 0]) < -25  # no speech is lost
    assert level_db(result.sources[:, 0]).min() > -130  # never digital silence


def test_overlaps_are_separated_and_not_just_gated():
    parts, overlap = conversation(microphones=4), slice(4200 * 8, 5000 * 8)
    result = separate(mixed(parts, 30), 8000, "adaptive")
    assert si_sdr(result.sources[overlap], parts[:2, overlap]) > 12


def test_the_separator_is_linear_so_the_papers_sir_holds():
    parts = conversation()
    result = separate(parts.sum(axis=0), 8000, "adaptive")
    passed = np.array([gather(outputs(result._separator, in_memory(p, 8000))) for p in parts])
    assert error_db(passed.sum(axis=0), result.sources) < -60
    own = matches(result, parts)
    wanted = np.array([passed[k, :, n] for k, n in enumerate(own)])
    expected = [-error_db(result.sources[:, n], wanted[k]) for k, n in enumerate(own)]
    np.testing.assert_allclose(
        evaluate(result, parts, 8000)["sir"]["output_db"], expected, atol=0.1
    )


@pytest.mark.parametrize("gains", [(1, 1, 1), (1, 10, 0.2)])
def test_close_talkers_come_out_at_their_own_microphones_whatever_the_gains(gains):
    parts = conversation(microphones=3, close=True) * gains
    result = separate(mixed(parts / gains, 40) * gains, 8000, "adaptive")
    assert sorted(result.microphones) == [1, 2, 3]
    assert result.rest is None
    for source, microphone in zip(result.sources.T, result.microphones, strict=True):
        assert error_db(source, parts[microphone - 1, :, microphone - 1]) < -25


def test_a_set_reference_microphone_is_obeyed_and_nearest_is_too():
    audio = mixed(conversation(microphones=3, close=True), 40)
    assert (
        separate(audio, 8000, load_recipe("adaptive", ["reference_microphone=2"])).microphones
        == [2] * 3
    )
    louder = mixed(conversation(), 40) * [1, 1.6]
    assert separate(louder, 8000, "adaptive").microphones == [1] * 3
    nearest = load_recipe("adaptive", ["reference_microphone=nearest"])
    assert separate(louder, 8000, nearest).microphones == [2] * 3


def test_a_close_track_keeps_a_steady_room_tone_while_others_speak():
    parts = conversation(microphones=3, close=True)
    audio = mixed(parts, 40)
    result = separate(audio, 8000, "adaptive")
    track = result.sources[6 * 8000 : 12 * 8000, result.microphones.index(1)]
    tone = 10 * np.log10(np.var(audio - parts.sum(axis=0)))
    np.testing.assert_allclose(level_db(track, 0.1), tone, atol=3)


@pytest.mark.parametrize("at", [5.3, 7.0], ids=["in a pause", "under another talker"])
def test_a_close_track_keeps_a_breath_outside_its_turns(at):
    parts = conversation(IN_TURN, close=True)
    breath = np.zeros_like(parts[0])
    when = slice(round(at * 8000), round((at + 0.2) * 8000))
    breath[when] = 0.1 * parts[0, 8000:9600] * np.hanning(1600)[:, None]
    given = [(str(who), start, end) for who, start, end in IN_TURN]
    result = separate(mixed([*parts, breath], 50), 8000, "adaptive", turns=given)
    assert error_db(result.sources[when, result.labels.index("0")], breath[when, 0]) < -6


def test_word_onsets_stay():
    parts = conversation(microphones=3, close=True)
    result = separate(mixed(parts, 50), 8000, "adaptive")
    for who, start, _ in TALK:
        onset = slice(round(start * 8000), round((start + 0.1) * 8000))
        track = result.sources[:, result.microphones.index(who + 1)]
        assert error_db(track[onset], parts[who, onset, who]) < -12


def test_a_guest_with_one_turn_is_found_and_everyone_keeps_one_file_over_minutes():
    plan = [(k % 2, 6.0 * k, 6.0 * k + 5.5) for k in range(30)]
    plan[21] = (2, 126.5, 130.5)
    parts = conversation(tuple(plan))
    result = separate(mixed(parts, 30), 8000, "adaptive")
    assert sorted(len(spans_of(result, n)) for n in range(len(result.microphones))) == [1, 14, 15]
    assert si_sdr(result.sources, parts) > 20


@pytest.mark.parametrize("plan", [IN_TURN, ((0, 0.5, 6), (0, 8, 15))], ids=["two", "one"])
@pytest.mark.parametrize("snr_db", [30, 200])
def test_talkers_without_overlap_and_digital_silence_come_out_whole(plan, snr_db):
    parts = np.pad(conversation(plan), ((0, 0), (80_000, 40_000), (0, 0)))
    audio = mixed(parts, snr_db) * parts.any(axis=(0, 2))[:, None]
    result = separate(audio, 8000, "adaptive")
    assert result.sources.shape[1] == len(parts)
    assert si_sdr(result.sources, parts) > 25
    assert not result.sources[:70_000].any()


def test_talkers_who_were_panned_without_a_room_are_told_apart():
    dry = conversation()[:, :, :1]
    parts = dry * np.array([[1, 0.6], [0.7, 0.7], [0.6, 1]])[:, None]
    assert si_sdr(separate(mixed(parts), 8000, "adaptive").sources, parts) > 15


def test_a_fan_in_a_long_pause_is_no_talker():
    parts = conversation(((0, 0.5, 6), (1, 26, 32)))
    fan = np.random.default_rng(0).normal(0, 0.002, parts.shape[1])
    audio = mixed([*parts, np.c_[fan, np.roll(fan, 2)]])
    assert separate(audio, 8000, "adaptive").sources.shape[1] == 2


def test_48_khz_keeps_its_full_band():
    parts = np.diff(conversation(IN_TURN, rate=48_000), 2, axis=1)  # with real treble
    result = separate(mixed(parts, 50), 48_000, "adaptive")
    found = np.fft.rfft(result.sources[:, matches(result, parts)[0]])[-100_000:]
    true = np.fft.rfft(parts[0, :, 0])[-100_000:]
    assert np.linalg.norm(found - true) < 0.1 * np.linalg.norm(true)


def test_a_larger_count_finds_a_talker_who_is_too_brief_to_be_counted():
    parts = conversation((*IN_TURN, (2, 19.4, 20.4)))
    assert separate(mixed(parts, 30), 8000, "adaptive").sources.shape[1] == 2
    assert si_sdr(separate(mixed(parts, 30), 8000, "adaptive", sources=3).sources, parts) > 12


def test_a_count_that_is_too_large_gives_that_many_files_and_a_warning():
    parts = conversation(IN_TURN)
    result = separate(mixed(parts, 30), 8000, "adaptive", sources=4)
    assert [warning.code for warning in result.warnings] == ["fewer-sources"]
    assert si_sdr(result.sources, parts) > 25
    assert result.active_seconds[2:] == [0, 0]
    assert result.sources[:, 2:].std() < 0.01 * result.sources[:, 1].std()


def test_given_turns_separate_a_talker_who_is_never_alone():
    plan = ((0, 0.5, 16), (1, 6, 14))
    parts = conversation(plan, microphones=3)
    result = separate(mixed(parts, 40), 8000, "adaptive", turns=plan)
    assert sorted(result.labels) == ["0", "1"]
    assert si_sdr(result.sources, parts) > 13


@pytest.mark.parametrize(
    ("turns", "words"),
    [
        ([("a", 1, 99)], "turn 1 ends"),
        ([("a", 3, 1)], "after its start"),
        ([("a", 1)], "each turn"),
        ([], "0 speakers"),
    ],
)
def test_wrong_turns_are_refused(turns, words):
    with pytest.raises(InputError, match=words):
        separate(mixed(conversation()), 8000, "adaptive", turns=turns)


def test_a_dc_offset_stays_out_of_the_tracks():
    parts = conversation(IN_TURN, close=True)
    result = separate(mixed(parts, 50) + 0.1, 8000, "adaptive")
    assert (
        error_db(
            result.sources[:, result.microphones.index(1)][4000:-4000], parts[0, 4000:-4000, 0]
        )
        < -25
    )


def test_the_samples_do_not_depend_on_the_threads():
    one, three = (separate(mixed(conversation(), 30), 8000, "adaptive", threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.sources, three.sources)


def test_memory_does_not_grow_with_length(bss):
    def peak(repeats):
        bss.write("mix.wav", np.tile(mixed(conversation(), 30), (repeats, 1)))
        tracemalloc.start()
        bss("separate", "mix.wav", "-c", "adaptive", "-j", 1, "-o", f"out{repeats}")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    separate(mixed(conversation()), 8000, "adaptive")  # so that loading Numba is not counted
    assert peak(16) < 1.15 * peak(8)
