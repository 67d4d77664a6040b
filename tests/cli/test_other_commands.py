from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

from tests import synthetic
from tests.synthetic import convolved, error_db


@pytest.fixture
def separated(bss):
    audio = bss.scene()
    bss("separate", "mix.wav", "-c", "gl3lo", "--export", "npz", "--export", "text")
    return audio


@pytest.mark.parametrize("filters", ["filters.wav", "filters.npz", ""])
def test_apply_on_the_original_gives_the_original_sources(bss, separated, filters):
    bss("apply", f"separated/mix/{filters}", "mix.wav", "-o", "again")
    np.testing.assert_array_equal(bss.sources("again/mix"), bss.sources())


def test_apply_streams_over_other_recordings_however_short(bss, separated):
    bss("apply", "separated/mix", bss.write("next.wav", separated[:77]))
    assert error_db(bss.sources("separated/next"), convolved(bss.filters(), separated[:77])) < -80


def test_the_exports_hold_the_same_taps(bss, separated):
    np.testing.assert_array_equal(np.load("separated/mix/filters.npz")["filters"], bss.filters())
    text = np.loadtxt("separated/mix/filter-source2-mic1.txt", np.float32)
    np.testing.assert_array_equal(text, bss.filters()[1, 0])


def test_apply_refuses_what_does_not_fit(bss, separated):
    filters = Path("separated/mix/filters.wav")
    fast, wide = (
        bss.write("fast.wav", separated, 16_000),
        bss.write("wide.wav", separated[:, [0] * 3]),
    )
    assert "16000 Hz, but the filters are for 8000" in bss("apply", filters, fast, status=1).stderr
    assert "3 channels, but the filters are for 2" in bss("apply", filters, wide, status=1).stderr
    assert "not a filter file" in bss("apply", "mix.wav", wide, status=1).stderr
    assert "where the filters are" in bss("apply", filters, "mix.wav", status=2).stderr
    data = filters.read_bytes()
    filters.write_bytes(data.replace(b'"format_version": 1', b'"format_version": 9'))
    assert "Upgrade" in bss("apply", filters, wide, status=1).stderr
    filters.write_bytes(data[:-999])
    assert "cut short" in bss("apply", filters, wide, status=1).stderr


def test_compare_ranks_by_sdr_and_matches_the_sources(bss):
    bss.scene()
    Path("worse.yaml").write_text("permutation: none")
    recipes = ["-c", "worse.yaml", "-c", "auto", "-c", "auxiva"]
    (result,) = bss.json("compare", "mix.wav", *recipes, "--refs", "refs")
    assert result["ranked_by"] == "sdr_improvement_db"
    best, second, worst = result["results"]
    assert (best["name"], worst["name"]) == ("auto", "worse")
    talkers = [
        [entry["estimate_for_reference"].index(number) for number in entry["matched_sources"]]
        for entry in (best, second)
    ]
    assert talkers[0] == talkers[1]


def test_compare_without_references_says_that_it_is_blind_and_survives_a_failure(bss):
    bss.scene()
    Path("long.yaml").write_text("stft: {frame_ms: 9000}")
    output = bss(
        "compare", "mix.wav", "-c", "long.yaml", "-c", "gl1", "-c", "auto", status=1
    ).stdout
    assert output.index("auto") < output.index("gl1") < output.index("long")
    assert "blind overlap" in output
    assert "not an SIR" in output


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


def test_the_demo_can_be_a_conversation(bss):
    assert "turns.rttm" in bss("demo", "--conversation").stdout
    report = bss.report("bss-demo/separated/mix")
    assert (report["separator"]["kind"], len(report["turns"])) == ("conversation", 6)
    assert report["sir"]["mean_improvement_db"] > 15


def test_demo_separates_its_example_and_can_run_again(bss):
    for _ in range(2):
        output = bss("demo", "-o", "here").stdout
    gain = bss.report("here/separated/mix")["sir"]["mean_improvement_db"]
    assert gain > 20
    assert f"SIR improvement: {gain:.1f} dB" in output
    bss.write("mine/mix.wav", np.zeros(9))
    assert "not written by bss" in bss("demo", "-o", "mine", status=1).stderr
