import numpy as np
import pytest

import bss_cli
from tests import synthetic


def test_the_api_gives_what_the_command_writes(bss):
    audio = bss.scene()
    bss("separate", "mix.wav", "--refs", "refs")
    result = bss_cli.separate(audio, 8000)
    np.testing.assert_array_equal(result.sources, bss.sources())
    scores = bss_cli.evaluate(result, synthetic.images(), 8000, mixture=audio)
    assert scores["sir"] == bss.report()["sir"]
    assert scores["bss_eval"] == bss.report()["bss_eval"]

    bss_cli.write_filters("mine.wav", bss_cli.Filters(result.filters, result.rate))
    applied = bss_cli.apply_filters(bss_cli.read_filters("mine.wav"), audio, 8000)
    np.testing.assert_array_equal(applied, result.sources)


def test_integer_samples_work_and_the_input_is_left_alone():
    audio = (synthetic.mixed(synthetic.images()) * 32768).astype(np.int16)
    before = audio.copy()
    assert synthetic.si_sdr(bss_cli.separate(audio, 8000, "gl3lo").sources, synthetic.images()) > 10
    np.testing.assert_array_equal(audio, before)


def test_the_sources_do_not_follow_later_edits_of_the_input():
    audio = synthetic.mixed(synthetic.images())
    expected = bss_cli.separate(audio, 8000, "gl1").sources
    result = bss_cli.separate(audio, 8000, "gl1")
    audio[:] = 0
    np.testing.assert_array_equal(result.sources, expected)


def test_channels_first_is_refused_with_the_remedy():
    with pytest.raises(bss_cli.InputError, match="transpose"):
        bss_cli.separate(synthetic.images()[0].T, 8000)


def test_every_public_name_exists():
    assert all(getattr(bss_cli, name).__name__ == name for name in bss_cli.__all__)
