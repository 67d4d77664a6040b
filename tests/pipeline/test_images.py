"""`--images`: each source as every used microphone hears it."""

from pathlib import Path

import mir_eval
import numpy as np
import pytest

from bss_cli import separate
from tests import synthetic, talk
from tests.synthetic import RATE, error_db, mixed


def at_close_microphones():
    plan = talk.in_turn(*[(who, talk.seat(120 * who)) for who in (0, 1, 0, 1)])
    return talk.talk(plan, np.array([talk.seat(120 * who, distance=1) for who in (0, 1)]))


SCENES = {
    "fixed": ("auto", lambda: synthetic.images(3), RATE, -15),
    "spare microphones": ("auto", lambda: synthetic.images(2, 4), RATE, -15),
    "conversation": ("adaptive", lambda: synthetic.conversation(microphones=3), RATE, -15),
    "close": ("adaptive", lambda: synthetic.conversation(microphones=3, close=True), RATE, -10),
    "bleed": ("bleed", at_close_microphones, talk.RATE, -10),
    "swaying": ("adaptive", synthetic.swaying, 16_000, -8),
    "cacgmm": ("cacgmm", synthetic.images, RATE, -6),
    "fastmnmf": ("fastmnmf", synthetic.images, RATE, -6),
}


def worst_error_db(images, parts):
    """Over all sources and microphones, so that a faint bleed counts as much as the track."""
    matched = [min(images, key=lambda image: error_db(image, part)) for part in parts]
    channels = (np.concatenate(np.swapaxes(x, 1, 2)) for x in (matched, parts))
    return max(map(error_db, *channels))


@pytest.mark.parametrize("name", SCENES)
def test_every_engine_gives_the_true_images_and_the_track_at_its_own_microphone(name):
    recipe, render, rate, most_db = SCENES[name]
    parts = render()
    result = separate(mixed(parts), rate, recipe, sources=None if recipe == "bleed" else len(parts))
    assert worst_error_db(result.images, parts) < most_db
    for image, track, number in zip(
        result.images, result.sources.T, result.microphones, strict=True
    ):
        np.testing.assert_array_equal(image[:, number - 1], track)


@pytest.mark.parametrize("close", [False, True])
def test_the_images_of_square_filters_add_up_to_the_mixture(close):
    audio = mixed(synthetic.conversation(microphones=3, close=close))
    result = separate(audio, RATE, "auto")
    assert len(set(result.microphones)) == (3 if close else 1)
    assert error_db(result.images.sum(axis=0), audio) < -60


def test_the_command_writes_the_used_channels_and_nothing_clips(bss):
    parts = synthetic.images() * [1, 30]
    bss.write("mix.wav", np.insert(mixed(parts), 1, 0, axis=1))
    (report,) = bss.json("separate", "mix.wav", "--images", "--format", "pcm24")
    assert report["images"] == {"files": ["image1.wav", "image2.wav"], "channels": [1, 3]}
    images = np.array([bss.read(f"separated/mix/image{k}.wav") for k in (1, 2)])
    assert 0.99 < np.abs(images).max() < 1
    assert worst_error_db(images / report["output"]["gain"], parts) < -15
    assert error_db(images[..., 0].T, bss.sources()) < -80


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_eval_scores_them_as_mir_eval_does(bss):
    # Without noise an image's channels predict each other, and the projections have no one answer.
    parts = synthetic.images() + np.random.default_rng(0).normal(0, 1e-3, (2, 4 * RATE, 2))
    bss.scene(parts=parts)
    (report,) = bss.json("separate", "mix.wav", "-c", "gl3lo", "--images", "--refs", "refs")
    (scores,) = bss.json("eval", "separated/mix", "--refs", "refs")
    images = np.array([bss.read(f"separated/mix/image{k}.wav") for k in (1, 2)])
    theirs = mir_eval.separation.bss_eval_images(parts, images)
    ours = [scores["bss_eval"][f"{name}_db"] for name in ("sdr", "isr", "sir")]
    np.testing.assert_allclose(ours, theirs[:3], atol=0.05)
    assert report["bss_eval"] == scores["bss_eval"]
    (tracks,) = bss.json("eval", "separated/mix", "--refs", "refs", "--tracks")
    assert (scores["bss_eval_variant"], tracks["bss_eval_variant"]) == ("images", "sources")
    assert scores["sir"] == tracks["sir"]


def test_a_rerun_adds_them_and_a_revision_merges_them(bss):
    bss.scene(parts=synthetic.images(3))
    bss("separate", "mix.wav", "-c", "gl3lo")
    bss("separate", "mix.wav", "-c", "gl3lo", "--images")
    bss("revise", "separated/mix", "--merge", "1,3", "-o", "new")
    first, second, third = (bss.read(f"separated/mix/image{k}.wav") for k in (1, 2, 3))
    new = [bss.read(path) for path in sorted(Path("new").glob("image*"))]
    np.testing.assert_allclose(new, [first + third, second], atol=1e-6)
