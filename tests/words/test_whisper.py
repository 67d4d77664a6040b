"""The transcript by a real model, which is downloaded once."""

import json
import os
import re
import shutil
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

import bss_cli
from tests.espeak import speak
from tests.synthetic import mixed
from tests.talk import RATE, heard, seat

TINY = "openai/whisper-tiny"
LINES = [
    (0, 0.5, "en-us", "Good morning everyone, and welcome to the first meeting of the new year."),
    (
        1,
        6.0,
        "de+f3",
        "Guten Morgen, ich freue mich sehr, dass wir heute zusammen arbeiten können.",
    ),
    (0, 14.0, "en-us", "Today we want to talk about the weather, and about the price of coffee."),
    (1, 19.5, "de+f3", "Das ist eine gute Idee, denn der Kaffee ist in diesem Jahr sehr teuer."),
]


def dialogue():
    parts = []
    for who, start, voice, text in LINES:
        audio, rate = speak(text, voice)
        dry = resample_poly(audio / audio.std(), RATE, rate)
        parts.append(heard(dry, start, seat(120 * who), 0.9 * np.array([seat(0), seat(120)]), 28))
    return mixed(parts, 45)


def test_each_person_gets_their_words_in_their_language_at_their_times(bss, tiny):
    bss.write("mix.wav", dialogue(), RATE)
    bss(
        "separate",
        "mix.wav",
        "-c",
        "adaptive",
        "--names",
        "Al,Bea",
        "--transcribe",
        "--model",
        "tiny",
    )
    transcript = json.loads(Path("separated/mix/transcript.json").read_text("utf-8"))
    assert sorted(transcript["languages"].values()) == ["de", "en"]
    assert [segment["name"] for segment in transcript["segments"]] == ["Al", "Bea"] * 2
    for segment, (_, start, _, text) in zip(transcript["segments"], LINES, strict=True):
        assert SequenceMatcher(None, segment["text"].lower(), text.lower()).ratio() > 0.7
        assert segment["start"] == pytest.approx(start, abs=0.5)
        times = [time for word in segment["words"] for time in (word["start"], word["end"])]
        assert times == sorted(times)
        assert all(re.search(r"\w", word["word"]) for word in segment["words"])
    assert bss_cli.transcribe("separated/mix", TINY) == transcript  # it is not done again


def test_no_words_are_made_of_noise(tiny):
    noise = np.random.default_rng(0).standard_normal((8 * RATE, 2))
    result = bss_cli.separate(noise, RATE, "gl1")
    assert bss_cli.transcribe(result, tiny)["segments"] == []


def test_it_works_offline_afterwards_and_from_a_folder_in_either_format(bss, tiny):
    from huggingface_hub import hf_hub_download

    original = Path(hf_hub_download(TINY, "model.safetensors", local_files_only=True)).parent
    bss.write("mix.wav", dialogue()[: 6 * RATE], RATE)
    bss("separate", "mix.wav", "-c", "gl1", "-n", 1)
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HOME": "no-hub"}
    for model, cache in (TINY, {}), (shutil.copytree(original, "own"), {"XDG_CACHE_HOME": "cache"}):
        options = "--model", model, "--language", "en-GB", "--overwrite"
        process = bss.start("transcribe", "separated/mix", *options, env=offline | cache)
        errors = process.communicate()[1]
        assert (process.returncode, "converting" in errors) == (0, bool(cache)), errors
        assert "morning" in Path("separated/mix/transcript.txt").read_text().lower()


def test_what_is_missing_is_named_before_the_separation(bss, tiny, monkeypatch):
    bss.scene()
    Path("empty").mkdir()
    start = "separate", "mix.wav", "--transcribe", "--model"
    assert "no such folder" in bss(*start, "./gone", status=2).stderr
    assert "no Whisper model" in bss(*start, "empty", status=2).stderr
    assert "give one of af" in bss(*start, tiny, "--language", "klingon", status=2).stderr
    shutil.copytree(tiny, "cut")
    Path("cut/model.bin").write_bytes(b"")
    assert "cannot be loaded" in bss(*start, "cut", status=2).stderr
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HOME": "no-hub", "XDG_CACHE_HOME": "cache"}
    assert "cannot be downloaded" in bss.start(*start, TINY, env=offline).communicate()[1]
    monkeypatch.setattr("bss_cli.errors.find_spec", lambda _: None)
    assert ".[transcribe]" in bss(*start, "base", status=2).stderr
    assert not Path("separated").exists()
