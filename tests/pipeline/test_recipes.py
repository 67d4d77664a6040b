import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import soundfile as sf

from bss_cli import evaluate, load_recipe, separate
from bss_cli.core.dsp import fir
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.methods import ica, permutation
from bss_cli.recipe.bundled import bundled
from tests import synthetic
from tests.synthetic import convolved, error_db, mixed, si_sdr


@cache
def suits_every_method(sources):
    """Images with slow swells and little reverberation, at microphones 4 cm apart."""
    random = np.random.default_rng(0)
    dry = synthetic.swelling_talkers(random, sources, 8)
    rooms = [synthetic.response(random, a, sources, echo=0.02) for a in synthetic.angles(sources)]
    return list(map(synthetic.heard, dry, rooms))


def separated_share(result, parts):
    """The share of bins in which each output holds a source of its own, in whatever permutation."""
    demixing = fir.response(result.filters, result.dft_size)
    framing = Framing(result.dft_size, result.dft_size // 2)
    energies = np.array([(abs(demixing @ stft(part, framing)) ** 2).sum(axis=2) for part in parts])
    is_clean = (energies.max(axis=0) > 0.7 * energies.sum(axis=0)).all(axis=1)
    is_distinct = np.diff(np.sort(energies.argmax(axis=0))).all(axis=1)
    return np.mean(is_clean & is_distinct)


@pytest.mark.parametrize("aligner", permutation.METHODS)
@pytest.mark.parametrize("method", ica.METHODS)
def test_every_ica_separates_with_every_aligner(method, aligner):
    # Like a chessboard, so that each method and each aligner meets both counts.
    sources = 2 + ([*ica.METHODS].index(method) + [*permutation.METHODS].index(aligner)) % 2
    parts = suits_every_method(sources)
    array = {"positions_m": [0.04 * m for m in range(sources)]}
    recipe = {"stft": {"frame": 256}, "ica": method, "permutation": aligner, "array": array}
    result = separate(mixed(parts), 8000, recipe, references=parts)
    # In any permutation, images add up to the reference microphone.
    assert error_db(result.sources.sum(axis=1), mixed(parts)[:, 0]) < -50
    assert separated_share(result, parts) > 0.6
    scores = evaluate(result, parts, 8000)
    if aligner == "continuity":  # one wrong step among the lowest bins swaps the loudest band
        assert scores["alignment"]["tarl_bins"] > 60
    elif aligner != "none" or method in ("auxiva", "ilrma"):
        assert scores["sir"]["mean_improvement_db"] > 8


@pytest.mark.parametrize("name", bundled())
def test_bundled_recipes_separate_at_an_odd_rate(name):
    parts = synthetic.images(seconds=8, rate=11_025)
    if name == "bleed":  # it needs a close microphone for each
        parts = np.where(np.eye(2, dtype=bool)[:, None], parts, 0.2 * np.roll(parts, 30, axis=1))
    recipe = load_recipe(name, synthetic.array_for(name))
    result = separate(mixed(parts), 11_025, recipe, references=parts)
    assert result.sources.shape == (88_200, 2)
    scores = evaluate(result, parts, 11_025)
    if name == "interfrequency":  # it aligns bands, not the whole spectrum
        assert scores["alignment"]["tarl_bins"] > 20
        assert separated_share(result, parts) > 0.5
    else:
        assert scores["sir"]["mean_improvement_db"] > 5


@pytest.mark.parametrize(("sources", "microphones"), [(2, 5), (4, 4), (8, 8)])
def test_more_microphones_and_more_sources(sources, microphones):
    parts = synthetic.images(sources, microphones, seconds=3 * sources)
    result = separate(mixed(parts), 8000, "gl3lo", sources=sources)
    assert evaluate(result, parts, 8000)["sir"]["mean_improvement_db"] > 10


@pytest.mark.parametrize("name", ["auto", "gl3lo", "ilrma"])
def test_the_samples_do_not_depend_on_the_run_or_the_threads(name):
    audio = mixed(synthetic.images())
    one, three = (separate(audio, 8000, name, threads=count).sources for count in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_sources_are_images_at_the_reference_microphone_loudest_first():
    parts = synthetic.images() * np.array([0.5, 1])[:, None, None]
    result = separate(mixed(parts), 8000, load_recipe("auto", ["reference_microphone=2"]))
    assert error_db(result.sources, parts[::-1, :, 1].T) < -15
    assert error_db(convolved(result.filters, mixed(parts)), result.sources) < -80


def test_refine_and_polish_each_add_to_the_separation():
    parts = synthetic.images(seconds=6)
    plain, refined, polished = (
        si_sdr(separate(mixed(parts), 8000, load_recipe("gl3lo", stages)).sources, parts)
        for stages in ([], ["refine=true"], ["refine=true", "polish=true"])
    )
    assert plain + 1 < refined < polished - 1


def test_speech_shaping_gives_each_source_the_mixtures_envelope_and_keeps_its_energy():
    bright, dull = synthetic.images()
    parts = np.array([np.diff(bright, axis=0, prepend=0), dull])
    audio = mixed(parts)

    def tilt_db(signal):
        low, high = np.array_split(np.abs(np.fft.rfft(signal, axis=0)) ** 2, 2)
        return 10 * np.log10(high.sum(axis=0) / low.sum(axis=0))

    plain = separate(audio, 8000, "gl3lo").sources
    shaped = separate(audio, 8000, {"scaling": "speech-shaped"}).sources
    assert np.ptp(tilt_db(plain)) > 5
    np.testing.assert_allclose(tilt_db(shaped), tilt_db(audio[:, 0]), atol=2)
    np.testing.assert_allclose(shaped.std(axis=0), plain.std(axis=0), rtol=0.05)


@pytest.mark.parametrize("name", ["auto", "gl3lo", "auxiva", "ilrma", "jd-gl3lo", "anchor"])
@pytest.mark.parametrize("kind", ["tones", "clicks", "square"])
def test_degenerate_signals_give_finite_sources_that_keep_the_sound(name, kind):
    time = np.arange(16_000)[:, None]
    audio = {
        "tones": np.sin(2 * np.pi * time * [1 / 8, 1 / 16]) @ [[1, 0.5], [0.3, 1]],
        "clicks": (time % [3000, 2100] == 0) * 1.0,
        "square": np.sign(np.sin(time * [0.05, 0.0713] + 0.1)),
    }[kind]
    sources = separate(audio, 8000, load_recipe(name, ["reference_microphone=1"])).sources
    assert np.abs(sources).max() < 100
    assert error_db(sources.sum(axis=1), audio[:, 0]) < -20


@pytest.mark.parametrize(("name", "least_db"), [("gl3lo", 10), ("auto", 18)])
def test_real_speech_in_a_measured_room(shared, tmp_path, name, least_db):
    render = [sys.executable, shared / "tools/render_scenes.py", tmp_path, "--family", "head"]
    subprocess.run(render, check=True)
    audio, rate = sf.read(tmp_path / "head-01/mix.wav")
    parts = [sf.read(path)[0] for path in tmp_path.glob("head-01/refs/*")]
    scores = evaluate(separate(audio, rate, name), parts, rate, mixture=audio)
    assert scores["bss_eval"]["mean_sdr_improvement_db"] > least_db
