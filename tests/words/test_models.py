"""Models' names, their download, and the forms in which fine-tuned ones come."""

import json
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file, save_file

from bss_cli import UsageError
from bss_cli.words import download
from bss_cli.words.models import model_name
from bss_cli.words.whisper import Whisper


@pytest.mark.parametrize(
    ("name", "full"),
    [
        ("large", "openai/whisper-large-v3"),
        ("large-v1", "openai/whisper-large"),
        ("turbo", "openai/whisper-large-v3-turbo"),
        ("base.en", "openai/whisper-base.en"),
        ("distil-large-v3", "distil-whisper/distil-large-v3"),
    ],
)
def test_short_names_mean_what_they_do_elsewhere(name, full):
    assert model_name(name) == full


@pytest.fixture
def own(bss, tiny, monkeypatch):
    """A folder with only the three files that a model needs."""
    Path("own").mkdir()
    for name in "config.json", "tokenizer.json", "model.safetensors":
        shutil.copy(hf_hub_download("openai/whisper-tiny", name, local_files_only=True), "own")
    monkeypatch.setattr("bss_cli.words.models.user_cache", lambda: Path("cache").absolute())
    return Path("own").absolute()


def as_bfloat16(path):
    """The upper halves of the numbers are stored as integers, and the header is then changed."""
    halves = {k: (v.astype("f").view("u4") >> 16).astype("u2") for k, v in load_file(path).items()}
    save_file(halves, path)
    data = path.read_bytes()
    size = int.from_bytes(data[:8], "little")
    header = data[8 : 8 + size].replace(b'"U16"', b'"BF16"')
    path.write_bytes(len(header).to_bytes(8, "little") + header + data[8 + size :])


def outputs(folder):
    whisper, signal = Whisper(str(folder), 1), np.sin(np.arange(32_000, dtype="f") ** 1.2 / 50)
    encoded = whisper.encode([signal])
    whisper.words(encoded, ["en"], [len(signal)], ())
    return encoded.ravel(), whisper.languages(encoded[0], 0, 2)


def test_bfloat16_weights_without_the_optional_files_give_the_same_model(own, tiny):
    as_bfloat16(own / "model.safetensors")
    (encoded, languages), (usual, usual_languages) = outputs(own), outputs(tiny)
    assert np.corrcoef(encoded, usual)[0, 1] > 0.99
    assert languages.keys() == usual_languages.keys() and len(languages) == 99


def test_128_mel_bins_and_the_heads_of_a_larger_model_are_no_obstacle(own):
    weights, key = load_file(own / "model.safetensors"), "model.encoder.conv1.weight"
    save_file(
        weights | {key: np.pad(weights[key], ((0, 0), (0, 48), (0, 0)))}, own / "model.safetensors"
    )
    (own / "generation_config.json").write_text(json.dumps({"alignment_heads": [[25, 6]]}))
    assert np.isfinite(outputs(own)[0]).all()


def test_a_missing_file_and_an_unknown_language_are_named(own, tiny):
    (own / "tokenizer.json").unlink()
    with pytest.raises(UsageError, match=r"lacks tokenizer\.json\."):
        Whisper(str(own), 1)
    with pytest.raises(UsageError, match="does not know it"):
        Whisper(str(tiny), 1).language_code("yue")


def test_a_download_says_its_size_first(bss, tiny):
    bss.scene()
    empty = os.environ | {"HF_HOME": "hub", "XDG_CACHE_HOME": "cache"}
    options = "--transcribe", "--model", "tiny", "--language", "klingon", "-q"
    errors = bss.start("separate", "mix.wav", *options, env=empty).communicate()[1]
    if "cannot be downloaded" in errors:
        pytest.skip("there is no network")
    assert "downloading openai/whisper-tiny (15" in errors


def test_a_connection_that_stalls_is_given_up(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        endpoint = f"http://127.0.0.1:{server.getsockname()[1]}"
        monkeypatch.setattr("huggingface_hub.hf_api.api.endpoint", endpoint)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(download, "_TIMEOUT_SECONDS", 0.2)
        with pytest.raises(UsageError, match=r"cannot be downloaded \(.*timed out"):
            download.download("some/model", list)
