"""`bss mix`: the rooms, arrays and noise that it simulates, and the data sets that it draws."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from pyroomacoustics.experimental import measure_rt60
from scipy import signal

from tests import synthetic
from tests.synthetic import RATE, error_db


@pytest.fixture
def dry(bss):
    return synthetic.write_talkers(bss, "speech", 3, seconds=4)


def facts(folder="mixed"):
    return json.loads(Path(folder, "scene.json").read_text())


@pytest.mark.parametrize("rt60", [0.15, 0.6])
def test_the_room_has_the_reverberation_time_that_was_asked_for(bss, dry, rt60):
    bss("mix", *dry[:2], "--rt60", rt60)
    responses = [taps for k in (1, 2) for taps in bss.read(f"mixed/irs/ir{k}.wav").T]
    theirs = np.mean([measure_rt60(taps, RATE, decay_db=30) for taps in responses])
    assert theirs == pytest.approx(rt60, rel=0.05)
    assert facts()["measured_rt60"] == pytest.approx(theirs, rel=0.03)


def test_the_impulse_responses_give_the_images_and_their_start_the_early_ones(bss, dry):
    bss("mix", *dry[:2], "--rt60", 0.4)
    source, taps = bss.read(dry[1]), bss.read("mixed/irs/ir2.wav")[:, 0]
    early = taps[: np.abs(taps).argmax() + RATE // 20]
    for folder, part, most_db in ("refs", taps, -100), ("early", early, -30):
        image = bss.read(f"mixed/{folder}/image2.wav")[:, 0]
        assert error_db(image, signal.fftconvolve(source, part)[: len(source)]) < most_db


def test_a_circular_array_has_equal_sides(bss, dry):
    bss("mix", *dry[:2], "--array", "circle", "--mics", 5, "--spacing", 0.05, "--rt60", 0.15)
    points = np.array(facts()["positions_m"])
    sides = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    assert sides == pytest.approx([0.05] * 5, abs=1e-4)
    assert bss.read("mixed/mix.wav").shape[1] == 5


@pytest.mark.parametrize("kind", ["white", "diffuse"])
def test_the_noise_has_the_level_and_the_coherence_of_its_kind(bss, dry, kind):
    bss("mix", *dry[:2], "--rt60", 0.15, "--snr", 10, "--noise", kind, "--spacing", 0.1)
    speech = bss.read("mixed/refs/image1.wav") + bss.read("mixed/refs/image2.wav")
    noise = bss.read("mixed/mix.wav") - speech
    assert 10 * np.log10(speech.var() / noise.var()) == pytest.approx(10, abs=0.01)
    hz, cross = signal.csd(*noise.T, RATE, nperseg=64)
    coherence = cross.real / signal.welch(noise, nperseg=64, fs=RATE, axis=0)[1].mean(axis=1)
    expected = np.sinc(2 * hz * 0.1 / 343) * (kind == "diffuse")
    assert coherence[1:] == pytest.approx(expected[1:], abs=0.1)


def test_a_data_set_follows_its_seed_and_its_ranges(bss, dry):
    drawn = "mix", "speech", "--count", 3, "--seconds", 2, "--rt60", "0.15:0.25", "--snr", "20:40"
    for folder, seed in ("a", 1), ("again", 1), ("other", 2):
        bss(*drawn, "--seed", seed, "-o", folder)
    a, again, other = (bss.read(f"{x}/scene003/mix.wav") for x in ("a", "again", "other"))
    assert np.array_equal(a, again) and not np.array_equal(a, other) and a.shape == (2 * RATE, 2)
    rows = list(csv.DictReader(Path("a/manifest.csv").read_text("utf-8-sig").splitlines()))
    assert len({row["rt60"] for row in rows}) == len(rows) == 3
    for row in rows:
        assert 0.15 <= float(row["rt60"]) <= 0.25 and 20 <= float(row["snr_db"]) <= 40
        assert float(row["rt60"]) == facts(f"a/{row['name']}")["rt60"]
        assert len(set(json.loads(row["dry"]))) == 2
    assert "--overwrite" in bss(*drawn, "-o", "a", status=1).stderr


def test_a_doa_recipe_gets_its_array_from_the_manifest_and_never_invents_one(bss, dry):
    room = "--rt60", 0.15, "--spacing", 0.03, "--angles", "50,120"
    bss("mix", "speech", "--count", 1, *room)
    refusal = bss("separate", "mixed/scene001/mix.wav", "-c", "doa", status=2)
    assert "array.positions_m" in refusal.stderr
    (result,) = bss.json("separate", "--manifest", "mixed/manifest.csv", "-c", "doa")
    assert sorted(result["directions_deg"]) == pytest.approx([50, 120], abs=10)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["speech"], 2, "--count"),
        (["speech", "--count", 2, "--rt60", "0.6:0.2"], 2, "LOW:HIGH"),
        (["speech", "--count", 2, "--noise", "diffuse"], 2, "needs --snr"),
        (["speech", "--count", 2, "-n", 4], 1, "3 audio files"),
    ],
)
def test_what_cannot_be_drawn_is_refused(bss, dry, options, status, words):
    assert words in bss("mix", *options, status=status).stderr
    assert not Path("mixed").exists()


def dry_sources(bss):
    random = np.random.default_rng(0)
    return [bss.write(f"{name}.wav", 0.1 * synthetic.talker(random, 2)) for name in "ab"]


def test_mix_convolves_with_impulse_responses(bss):
    dry = dry_sources(bss)
    bss.write("near.wav", [[1, 0], [0, 0.5]])
    bss.write("far.wav", [[0, 1], [0.25, 0]])
    arguments = ["mix", *dry, "--ir", "near.wav", "--ir", "far.wav", "--keep-levels"]
    bss(*arguments)
    a, b = (sf.read(path)[0] for path in dry)
    mix, first, second = (
        sf.read(f"mixed/{name}.wav")[0] for name in ("mix", "refs/image1", "refs/image2")
    )
    expected = np.c_[a + 0.25 * np.r_[0, b[:-1]], 0.5 * np.r_[0, a[:-1]] + b]
    assert error_db(mix, expected * mix.std() / expected.std()) < -100
    assert error_db(first + second, mix) < -100
    assert "--overwrite" in bss(*arguments, status=1).stderr
    assert "2 --ir files" in bss("mix", *dry, "--ir", "near.wav", status=2).stderr


def test_mix_simulates_a_room_with_the_sources_where_they_were_asked_for(bss):
    dry = dry_sources(bss)
    bss("mix", *dry, "--rt60", 0.15, "--angles", "50,120", "--spacing", 0.04, "--snr", 60)
    (result,) = bss.json("separate", "mixed/mix.wav", "--set", "array.positions_m=[0, 0.04]")
    np.testing.assert_allclose(sorted(result["directions_deg"]), [50, 120], atol=8)
    assert "outside the room" in bss("mix", *dry, "--distance", 9, "-o", "x", status=2).stderr
