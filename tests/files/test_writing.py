import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

import bss_cli
from bss_cli.audio import writing
from bss_cli.audio.reading import open_audio
from bss_cli.core.dsp.blocks import gather
from bss_cli.core.separator import outputs
from bss_cli.engines.model import separator_for
from bss_cli.result.load import load_report
from bss_cli.result.model_file import read_model
from tests import synthetic
from tests.synthetic import convolved, error_db, mixed, si_sdr

STORED = Path(__file__).parent / "format1"


@pytest.mark.parametrize(
    ("name", "subtype", "floor_db"),
    [("pcm16", "PCM_16", -65), ("pcm24", "PCM_24", -80), ("flac", "PCM_24", -80)],
)
@pytest.mark.parametrize("level", [1e-4, 100])
def test_integer_formats_use_one_gain_that_is_in_the_filters(bss, name, subtype, floor_db, level):
    audio = mixed(synthetic.images()) * level
    (result,) = bss.json("separate", bss.write("mix.wav", audio), "-c", "gl1", "--format", name)
    assert sf.info(f"separated/mix/{result['sources'][0]['file']}").subtype == subtype
    assert 0.9 < np.abs(bss.sources()).max() < 0.9995
    assert error_db(bss.sources(), convolved(bss.filters(), audio)) < floor_db
    assert error_db(bss.sources().sum(axis=1), audio[:, 0] * result["output"]["gain"]) < -50


def test_sources_too_large_for_wav_become_rf64(bss, monkeypatch):
    monkeypatch.setattr(writing, "WAV_BYTES", 100_000)
    audio = bss.scene()
    bss("separate", "mix.wav", "-c", "gl1")
    assert sf.info("separated/mix/source1.wav").format == "RF64"
    assert b"PEAK" not in Path("separated/mix/source1.wav").read_bytes()[:1000]  # it holds the time
    assert error_db(bss.sources(), convolved(bss.filters(), audio)) < -80


def test_a_long_recording_is_learned_from_its_active_parts_and_never_cropped(bss):
    parts = np.zeros((2, 8000 * 200, 2), np.float32)
    talk = synthetic.images(seconds=40)
    parts[0, 80_000:400_000], parts[1, -320_000:] = talk  # far apart, with room tone between
    bss.write("mix.wav", mixed(parts, 50))
    (result,) = bss.json("separate", "mix.wav", "-c", "auto", "--set", "learn_seconds=20")
    assert result["learned_from_seconds"] == pytest.approx(20, abs=0.2)
    starts, ends = np.transpose(result["learned_from"])
    assert (ends - starts).sum() == pytest.approx(20, abs=0.2)
    assert set(np.digitize((starts + ends) / 2, [10, 50, 160])) == {1, 3}  # in each talk
    assert si_sdr(bss.sources(), parts) > 20


def test_memory_does_not_grow_with_length(bss):
    def peaks(repeats):
        bss.scene(repeats, np.tile(synthetic.images(), (1, repeats, 1)))
        tracemalloc.start()
        options = ["-c", "gl1", "--set", "learn_seconds=4", "-j", 1, "-o", f"out{repeats}"]
        bss("separate", f"{repeats}/mix.wav", "--refs", "{dir}/refs", *options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peaks(140) < 1.1 * peaks(40)


def test_a_result_of_format_version_1_still_opens(bss):
    shutil.copytree(STORED, "old")
    stored = bss.sources("old/result")
    assert json.loads(sf.SoundFile("old/result/filters.wav").comment)["format_version"] == 1
    bss("apply", "old/result/filters.wav", "old/mix.wav")
    assert error_db(bss.sources(), stored) < -80
    (scores,) = bss.json("eval", "old/result", "--refs", "old/refs")
    report = bss.report("old/result")
    np.testing.assert_allclose(scores["sir"]["output_db"], report["sir"]["output_db"], atol=0.01)
    assert bss_cli.load_recipe(report["recipe"]).stft.frame == 256


def test_a_result_of_format_version_2_still_opens(bss):
    shutil.copytree(STORED.with_name("format2"), "old")
    report = bss.report("old/result")
    assert (report["format_version"], report["filters"]) == (2, None)
    (scores,) = bss.json("eval", "old/result", "--refs", "old/refs", "--html")
    assert scores["estimate_microphones"] == [source["microphone"] for source in report["sources"]]
    np.testing.assert_allclose(
        scores["bss_eval"]["sdr_db"], report["bss_eval"]["sdr_db"], atol=0.01
    )
    assert bss_cli.load_recipe(report["recipe"]).separator == "adaptive"
    assert "no filters" in bss("apply", "old/result", "old/mix.wav", status=1).stderr


@pytest.mark.parametrize("engine", ["conversation", "at_once", "bleed", "cacgmm", "fastmnmf"])
def test_a_model_that_release_1_3_stored_still_gives_its_tracks(bss, engine):
    shutil.copytree(STORED.with_name("format2-models"), "old")
    report, stored = load_report(folder := Path("old", engine)), bss.sources(folder)
    separator = separator_for(read_model(folder, report), open_audio(Path("old/mix.wav")))
    again = gather(outputs(separator, separator.mixture)) * report.output.gain
    assert error_db(again, stored) < -50
    assert "model.npz" in bss.json("revise", folder, "--name", "1=Cem")[0]["files"]


def test_a_result_with_rooms_that_release_1_4_stored_still_opens_whole(bss):
    shutil.copytree(STORED.with_name("format2-rooms"), "old")
    report, stored = load_report(folder := Path("old/mix")), bss.sources(folder)
    assert bss.report(folder)["layout"]["rooms"] == [[1, 2], [3]]
    separator = separator_for(read_model(folder, report), open_audio(Path("old/mix.flac")))
    assert error_db(gather(outputs(separator, separator.mixture))[:, :3], stored) < -50
    assert not bss_cli.load_result(folder).filters_are_exact

    bss("revise", folder, "--name", "1=Anna", "--cut", "1-15", "--mute", "16-16.5", "-o", "anew")
    bss("revise", "old/revised", "--export", "labels", "-o", "copied")
    for copy in "anew", "copied":
        assert error_db(bss.sources(copy), bss.sources("old/revised")) < -80
        assert bss.report(copy)["removed"] == bss.report("old/revised")["removed"]
        for name in "transcript.txt", "turns.csv":
            assert Path(copy, name).read_text() == Path("old/revised", name).read_text()
