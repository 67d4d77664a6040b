import pickle
from pathlib import Path

import numpy as np
import pytest

import bss_cli
from tests import synthetic
from tests.conftest import ROOT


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


@pytest.mark.parametrize("recipe", ["gl3lo", "adaptive"])
def test_save_writes_what_the_command_writes_and_it_loads_again(bss, recipe):
    parts = synthetic.conversation()[:2, : 10 * 8000]
    audio = bss.scene(parts=parts)
    options = "--format", "pcm24", "--images", "--export", "mix"
    (theirs,) = bss.json("separate", "mix.wav", "-c", recipe, *options)
    result = bss_cli.separate(audio, 8000, recipe)
    ours = result.save("saved", format="pcm24", images=True, exports=["mix"])
    assert ours.keys() == bss.report().keys()
    assert (ours["files"].keys(), ours["sources"]) == (theirs["files"].keys(), theirs["sources"])
    for path in Path("saved").glob("*.wav"):
        assert path.read_bytes() == Path("separated/mix", path.name).read_bytes()
    assert bss.json("eval", "saved", "--refs", "refs", "--mix", "mix.wav")[0]["sir"]
    with pytest.raises(bss_cli.OutputError, match="different result"):
        result.save("saved")

    for folder in "saved", "separated/mix":
        loaded = pickle.loads(pickle.dumps(bss_cli.load_result(folder)))
        np.testing.assert_allclose(loaded.sources, result.sources, atol=1e-6)
        np.testing.assert_allclose(loaded.images, result.images, atol=1e-6)
        for name in "turns", "microphones", "recipe", "overlap_db", "channels":
            assert getattr(loaded, name) == getattr(result, name)
        assert [x.code for x in loaded.warnings] == [x.code for x in result.warnings]
        sdr = (bss_cli.evaluate(x, parts, 8000)["bss_eval"]["sdr_db"] for x in (loaded, result))
        np.testing.assert_allclose(*sdr, atol=0.01)
    loaded.save("copy")
    np.testing.assert_array_equal(bss.sources("copy"), bss.sources())


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_the_results_of_earlier_releases_load(bss, name):
    folder = ROOT / "tests/files" / name / "result"
    np.testing.assert_allclose(bss_cli.load_result(folder).sources, bss.sources(folder), atol=1e-6)


def test_arguments_are_taken_as_people_have_them():
    parts = synthetic.images()
    audio = synthetic.mixed(parts)
    result = bss_cli.separate(audio, 8e3, "gl1", sources=np.int64(2))
    for filters in result, result.filters, result.filters.astype(float):
        np.testing.assert_array_equal(bss_cli.apply_filters(filters, audio, 8e3), result.sources)
    rows, columns = (bss_cli.evaluate(result, x, 8000) for x in (parts[..., 0], parts[..., 0].T))
    assert rows == columns


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: bss_cli.separate(x[0], 8000.5), "whole number of Hz"),
        (lambda x: bss_cli.separate(8000, x[0]), "must be real numbers"),
        (lambda x: bss_cli.apply_filters(None, x[0], 8000), "varies with time"),
        (lambda x: bss_cli.apply_filters(x[0], x[0], 8000), "source, channel, tap"),
        (lambda x: bss_cli.evaluate(x[0], x.swapaxes(1, 2), 8000), "source, sample, channel"),
        (lambda x: bss_cli.evaluate(x[0], [x[0], x[1].T], 8000), "reference 2 must be shaped"),
        (lambda x: bss_cli.evaluate(x[0].T, x, 8000), "the estimates must be shaped"),
        (lambda x: bss_cli.load_recipe({"names": ["Anna", False]}), "Quote one"),
    ],
)
def test_or_else_what_is_wrong_is_said(call, words):
    with pytest.raises(bss_cli.BssError, match=words):
        call(synthetic.images())


def test_a_recipe_may_hold_the_names():
    audio, recipe = (
        synthetic.mixed(synthetic.conversation(microphones=3, close=True)),
        {"separator": "bleed"},
    )
    recipe |= {"names": ["Anna", None, "Cem"]}
    assert bss_cli.separate(audio[:80_000], 8000, recipe).labels == ["Anna", "", "Cem"]
    assert bss_cli.separate(audio[:80_000], 8000, recipe, names=[*"ABC"]).labels == [*"ABC"]
