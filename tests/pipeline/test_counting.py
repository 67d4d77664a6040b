"""Counting sources that sound at once, when their onsets do not show them all."""

from dataclasses import replace

import numpy as np
import pytest

from bss_cli import load_recipe, separate
from bss_cli.engines.demixing.learn import rough_outputs
from bss_cli.layout.excerpt import Excerpt
from bss_cli.methods.exclusivity import alone_share, exclusive_points, exclusivity
from bss_cli.methods.overlap import output_magnitudes, point_weights
from bss_cli.scene import at_once as onsets
from tests.synthetic import at_once, conversation, images, mixed, si_sdr

RATE = 16_000


def measured(measure, outputs, rate=RATE):
    weights = point_weights(outputs.sum(axis=1), rate)
    return measure(exclusive_points(output_magnitudes(outputs, rate)), weights)


def test_a_quiet_source_is_exclusive_and_louder_noise_or_echo_is_not():
    first, second = at_once(2, 2)[:, :, 0]
    noise = np.random.default_rng(0).normal(size=len(first)) * first.std()
    assert measured(exclusivity, np.c_[first, 0.2 * second]) > 0.08
    assert measured(exclusivity, np.c_[first, 0.5 * noise]) < 0.01
    assert measured(exclusivity, np.c_[first, 0.3 * np.roll(first, 800)]) < 0.01


def test_one_source_whose_bands_are_in_two_outputs_is_not_two():
    spectrum = np.fft.rfft(voice := at_once(2, 2)[0, :, 0])
    low = np.fft.irfft(spectrum * (np.arange(len(spectrum)) < len(spectrum) // 6))
    assert measured(exclusivity, np.c_[low, voice - low]) < 0.02


def test_the_quick_trial_finds_a_source_that_is_faint_at_the_reference_microphone():
    gains = np.where(np.eye(3), 1, 0.1)[:, None]
    audio = mixed(at_once(3, 3) * gains, 40)
    deviations = audio.std(axis=0)
    excerpt = Excerpt(np.float32(audio / deviations), RATE, np.array([[0, len(audio)]]), deviations)
    outputs, microphones = rough_outputs(excerpt, 3, reference=0)
    assert sorted(microphones) == [0, 1, 2]
    assert measured(exclusivity, outputs) > 0.2


def test_the_alone_share_tells_turns_from_simultaneous_speech():
    assert measured(alone_share, conversation()[:, :, 0].T, 8000) > 0.8
    assert measured(alone_share, at_once(2, 2)[:, :, 0].T) < 0.3


@pytest.mark.parametrize(("sources", "microphones", "snr_db"), [(3, 3, 40), (2, 4, 40), (3, 4, 14)])
def test_a_quiet_source_that_the_onsets_miss_is_found(monkeypatch, sources, microphones, snr_db):
    find = onsets.find_arrivals
    monkeypatch.setattr(onsets, "find_arrivals", lambda *given: find(*given)[: sources - 1])
    parts = at_once(sources, microphones) * np.r_[np.ones(sources - 1), 0.4][:, None, None]
    result = separate(mixed(parts, snr_db), RATE)
    assert result.sources.shape[1] == sources
    assert si_sdr(result.sources, parts) > 5  # the mixtures have -5 dB or less


def test_a_weak_arrival_without_a_source_is_dropped(monkeypatch):
    def with_reflection(*given):
        arrivals = find(*given)[:2]
        return [*arrivals, replace(arrivals[0], delays=-3 * arrivals[0].delays, support=0.05)]

    find = onsets.find_arrivals
    monkeypatch.setattr(onsets, "find_arrivals", with_reflection)
    monkeypatch.setattr(onsets, "join_arrivals", lambda *given: [[one] for one in given[2]])
    assert separate(mixed(at_once(2, 4), 30), RATE).sources.shape[1] == 2


def test_an_array_too_wide_for_a_spatial_model_gets_fixed_filters():
    parts = images(2, 18)
    result = separate(mixed(parts, 40), 8000, sources=2)
    assert result.plan["route"] == "many-microphones"
    assert si_sdr(result.sources, parts) > 15


@pytest.mark.parametrize("aligner", ["oracle", "doa"])
def test_an_aligner_that_needs_more_than_the_audio_can_be_set(aligner):
    parts, array = images(2, 3), "array.positions_m=[0, 0.04, 0.08]"
    recipe = load_recipe(overrides=[f"permutation={aligner}", array])
    assert si_sdr(separate(mixed(parts, 40), 8000, recipe, references=parts).sources, parts) > 10


def test_nearly_identical_channels_are_named_as_the_reason_for_one_file():
    audio = mixed(at_once(2, 2))
    twins = np.c_[audio[:, 0], audio[:, 0] + 0.003 * audio[:, 1]]
    assert [warning.code for warning in separate(twins, RATE).warnings] == ["similar-channels"]
