"""`-n auto`, `-n 1`, the baselines for more sources than microphones, and `auto`'s advice."""

import numpy as np
import pytest

from bss_cli import InputError, RecipeError, load_recipe, separate
from bss_cli.methods.spatial import tracks
from tests import synthetic
from tests.synthetic import (
    at_once,
    convolved,
    error_db,
    mixed,
    si_sdr,
    swaying,
)

RATE = 16_000


def advice(audio, **options):
    warnings = separate(audio, RATE, "auto", **options).warnings
    return "".join(warning.message for warning in warnings if warning.code == "try-adaptive")


@pytest.mark.parametrize("recipe", ["gl3lo", "cacgmm", "adaptive"])
@pytest.mark.parametrize("sources", [1, 2])
def test_any_recipe_can_count(bss, recipe, sources):
    bss.scene(parts=at_once(sources, 4), rate=RATE)
    (report,) = bss.json("separate", "mix.wav", "-c", recipe, "-n", "auto")
    assert len(report["sources"]) == sources
    assert si_sdr(bss.sources(), at_once(sources, 4)) > 10


def test_a_count_that_fixed_filters_cannot_serve_names_adaptive():
    with pytest.raises(InputError, match=r"3 sources need 3 .*-c adaptive"):
        separate(mixed(at_once(3, 2), 40), RATE, "gl3lo", sources="auto")


def test_one_source_comes_out_of_noise_by_fixed_filters():
    parts = at_once(1, 4)
    audio = mixed(parts, 5)
    result = separate(audio, RATE, "auto", sources=1)
    assert error_db(result.sources[:, 0], parts[0, :, 0]) < -11  # four microphones give 6 dB
    assert error_db(convolved(result.filters, audio), result.sources) < -80
    assert not result.warnings


@pytest.mark.parametrize(
    ("recipe", "sources", "least"),  # the mixtures have 0 dB with two sources, and -3 with three
    [("cacgmm", 2, 12), ("cacgmm", 3, 5), ("fastmnmf", 2, 15), ("fastmnmf", 3, -1)],
)
def test_the_baselines_separate_and_stream(monkeypatch, recipe, sources, least):
    monkeypatch.setattr(tracks, "_PIECE_POINTS", 200_000)
    parts = at_once(sources, 2)
    result = separate(mixed(parts, 40), RATE, recipe, sources=sources)
    assert (result.separator["kind"], result.filters) == (recipe, None)
    assert si_sdr(result.sources, parts) > least
    assert error_db(result.sources.sum(axis=1), parts.sum(axis=0)[:, 0]) < -20


@pytest.mark.parametrize(
    "options", [{"recipe": "fastmnmf"}, {"dereverb": True}, {"sources": "auto"}]
)
def test_too_many_channels_are_refused(options):
    with pytest.raises(InputError, match=r"limit of 16 .*--channels"):
        separate(np.random.default_rng(0).normal(size=(RATE, 17)), RATE, **options)


def test_masks_cannot_be_aligned_by_matrices():
    with pytest.raises(RecipeError, match="cacgmm has masks"):
        load_recipe("cacgmm", ["permutation=continuity"])


def test_auto_names_the_cause_of_its_advice():
    assert "3 sources" in advice(mixed(at_once(3, 2), 40))
    assert "fewer sources" in advice(mixed(at_once(2, 3), 30))
    assert "noise" in advice(mixed(at_once(2, 3), 3), sources=2)
    assert "move" in advice(mixed(swaying(), 40))


def test_auto_gives_no_advice_on_a_still_scene_or_against_a_given_count():
    assert not advice(mixed(synthetic.images(rate=RATE)))
    assert not advice(mixed(at_once(2, 3), 30), sources=2)
