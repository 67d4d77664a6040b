"""Files from several recorders, or from several places, on one timeline."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from bss_cli.result.load import load_report
from bss_cli.result.open_audio import open_input
from tests.broadcast import as_bwf
from tests.pipeline.test_repairs import on_another_clock, parts
from tests.synthetic import RATE, conversation, error_db, mixed, si_sdr, talker


def test_recorders_may_differ_in_start_end_clock_and_rate(bss):
    images = parts(seconds=150)
    audio = on_another_clock(mixed(images), [1], ppm=150)
    bss.write("a.wav", audio[20 * RATE :, 0])
    bss.write("b.wav", resample_poly(audio[: 140 * RATE, 1], 3, 4), RATE * 3 // 4)
    (report,) = bss.json("separate", "--stack", "a.wav", "b.wav", "-c", "gl3lo")
    found = {(one["channel"], one["kind"]): one["amount"] for one in report["input"]["repairs"]}
    assert found == {
        (2, "drift"): pytest.approx(150, abs=0.1),
        (1, "delay"): pytest.approx(-20, abs=1e-3),
        (1, "gap"): pytest.approx(20, abs=1e-3),
        (2, "gap"): pytest.approx(10.02, abs=1e-2),
    }
    assert {"resampled", "unequal-lengths"} <= {warning["code"] for warning in report["warnings"]}
    sources = bss.sources("separated/a")
    assert len(sources) == pytest.approx(150 * RATE, abs=4)
    late = len(sources) - 150 * RATE
    sources = np.roll(sources, -late, axis=0)
    for start in (20, 130):
        own = slice(start * RATE, (start + 9) * RATE)
        assert si_sdr(sources[own], images[:, own]) > 12
    for start, least in ((2, -4), (141, -25)):  # what one microphone has is not lost
        own = slice(start * RATE, (start + 8) * RATE)
        assert error_db(sources[own].sum(axis=1), audio[own, 0]) < least


def test_stacked_files_get_their_highest_rate_unless_stored_files_have_another(bss):
    audio = mixed(parts())
    bss.write("a.wav", audio[:, 0])
    bss.write("b.wav", resample_poly(audio[:, 1], 2, 1), 2 * RATE)
    (report,) = bss.json("separate", "--stack", "a.wav", "b.wav", "-c", "gl3lo", "-o", "new")
    assert (report["input"]["rate"], len(bss.sources("new/a"))) == (2 * RATE, 2 * len(audio))

    # Results up to release 1.3 have the first file's rate.
    stored = load_report(Path("new/a")).input.model_copy(update={"rate": RATE})
    assert open_input(stored).length == len(audio)
    bss("separate", bss.write("mix.wav", audio), "-c", "gl3lo")
    bss("apply", "separated/mix/filters.wav", "--stack", "a.wav", "b.wav", "-o", "applied")
    assert error_db(bss.sources("applied/a"), bss.sources()) < -15
    bss.scene(parts=parts())
    (scored,) = bss.json("separate", "--stack", "a.wav", "b.wav", "-c", "gl3lo", "--refs", "refs")
    assert scored["input"]["rate"] == RATE


def test_a_short_clip_is_aligned_and_not_taken_for_a_loudspeakers_track(bss):
    audio = mixed(conversation(close=True), 50)
    bss.write("a.wav", audio[:, 0])
    bss.write("b.wav", audio[RATE : len(audio) * 2 // 5, 1])
    (report,) = bss.json("separate", "--stack", "a.wav", "b.wav")
    kinds = {one["kind"]: one["amount"] for one in report["input"]["repairs"]}
    assert (kinds.keys(), kinds["delay"]) == ({"delay", "gap"}, pytest.approx(-1, abs=0.01))


def test_a_file_that_starts_after_the_first_has_ended_is_placed_by_a_longer_one(bss):
    audio = mixed(parts(3, seconds=40))
    for name, start, end, channel in (("a", 0, 15, 0), ("b", 0, 40, 1), ("c", 22, 40, 2)):
        bss.write(f"take/{name}.wav", audio[start * RATE : end * RATE, channel])
    (report,) = bss.json("separate", "--stack", "take", "-c", "gl3lo", "-n", 2)
    (delay,) = (one for one in report["input"]["repairs"] if one["kind"] == "delay")
    assert (delay["channel"], delay["amount"]) == (3, pytest.approx(-22, abs=1e-3))
    assert len(bss.sources("separated/take")) == pytest.approx(40 * RATE, abs=4)


@pytest.mark.parametrize("recipe", ["auto", "adaptive"])
@pytest.mark.parametrize(
    ("timecodes", "starts"),
    [((), (0, 0)), ((3600, 3603), (0, 3)), ((3605, 3600), (5, 0)), ((3600, 40_000), (0, 0))],
    ids=["none", "second later", "first later", "clocks never set"],
)
def test_remote_tracks_start_together_or_by_their_timecodes(bss, recipe, timecodes, starts):
    random = np.random.default_rng(0)
    tracks = [
        0.05 * talker(random, seconds) + random.normal(0, 1e-4, seconds * RATE)
        for seconds in (12, 10)
    ]
    paths = [bss.write(f"take/{name}.wav", one) for name, one in zip("ab", tracks, strict=True)]
    for path, seconds in zip(paths, timecodes, strict=False):
        as_bwf(path, seconds * RATE)
    (report,) = bss.json("separate", "--stack", "take", "-c", recipe)
    # These talkers never pause, so at a guessed start they do not seem to be in one conversation.
    is_warned = "no-common-time" in [warning["code"] for warning in report["warnings"]]
    assert is_warned == (starts == (0, 0))
    sources = bss.sources("separated/take")
    assert len(sources) == max(starts[0] + 12, starts[1] + 10) * RATE
    for source, entry in zip(sources.T, report["sources"], strict=True):
        track, start = tracks[entry["microphone"] - 1], starts[entry["microphone"] - 1] * RATE
        assert error_db(source, np.pad(track, (start, len(source) - start - len(track)))) < -25


def test_the_others_are_kept_when_someone_leaves_early(bss):
    images = conversation(close=True, microphones=3).copy()
    images[2, 24 * RATE :] = 0
    audio = mixed(images)
    for m, seconds in enumerate((31, 31, 24)):
        bss.write(f"take/person{m}.wav", audio[: seconds * RATE, m])
    (report,) = bss.json("separate", "--stack", "take", "-c", "adaptive")
    order = np.argsort([source["microphone"] for source in report["sources"]])
    sources, after = bss.sources("separated/take")[:, order], slice(25 * RATE, None)
    for m in (0, 1):
        assert error_db(sources[after, m], images[m, after, m]) < -20
