"""Resolves a Whisper model's name or path to a folder that CTranslate2 can load."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path

from bss_cli.core.caches import user_cache
from bss_cli.errors import UsageError, is_out_of_memory, require_extra
from bss_cli.words import DEFAULT_MODEL
from bss_cli.words.download import cached_folder, download

_LOG = logging.getLogger(__name__)
_WEIGHTS = re.compile(r"model(-\d+-of-\d{1,5})?\.safetensors")
_OTHER_NAMES = {"large": "large-v3", "large-v1": "large", "turbo": "large-v3-turbo"}
"""The names that OpenAI and faster-whisper use, where they differ from those on Hugging Face."""


def model_name(model: str | os.PathLike[str]) -> str:
    """Normalise a model to an absolute path, or to a full name such as openai/whisper-base."""
    text = os.fspath(model)
    if os.path.exists(text):
        return os.path.abspath(text)
    if re.fullmatch(r"(tiny|base|small|medium)(\.en)?|large(-v\d(-turbo)?)?|turbo", text):
        return f"openai/whisper-{_OTHER_NAMES.get(text, text)}"
    return f"distil-whisper/{text}" if re.fullmatch(r"distil-[\w.-]+", text) else text


def public_name(name: str) -> str:
    """Return a `model_name` for display. A local path is reduced to its last component."""
    return Path(name).name if os.path.isabs(name) else name


def model_folder(name: str) -> Path:
    """Return the folder of the named model, downloading and converting the model on first use."""
    require_extra("transcribe", "a transcript", "faster_whisper", "safetensors")
    if not (is_local := os.path.exists(name)) and not re.fullmatch(r"\w[\w.-]*/[\w.-]+", name):
        raise UsageError(
            f"--model {name}: no such folder. Give one, or tiny, base, small, medium, large, "
            f"turbo, or a name like {DEFAULT_MODEL}."
        )
    # Local files may change, so their sizes and times are part of the cache key. A model on Hugging
    # Face is assumed not to change.
    files = sorted(Path(name).glob("model*.safetensors")) if is_local else []
    stamps = [name, *((path.stat().st_size, path.stat().st_mtime_ns) for path in files)]
    digest = hashlib.sha256(ascii(stamps).encode()).hexdigest()[:12]
    target = user_cache() / "whisper" / f"{Path(name).name[:60]}-{digest}"
    if _is_whole(target):
        return target
    source = Path(name) if is_local else cached_folder(name)
    if not is_local and not (source and _is_whole(source)):
        source = download(name, partial(_needed_files, name))
    assert source
    if "model.bin" in (needed := _needed_files(name, _names_in(source))):
        return source
    _convert(name, source, [source / one for one in needed if _WEIGHTS.fullmatch(one)], target)
    return target


def _needed_files(name: str, present: Collection[str]) -> list[str]:
    """Return the files needed to load a model. Raise UsageError if one is not `present`."""
    weights = sorted(filter(_WEIGHTS.fullmatch, present))
    if "model.bin" in present:
        files = [
            "vocabulary.txt" if "vocabulary.txt" in present else "vocabulary.json",
            "model.bin",
        ]
    elif "model.safetensors" in weights or not weights:
        files = ["model.safetensors"]
    else:  # it is stored in several parts
        total = weights[0].removesuffix(".safetensors").rpartition("-")[2]
        files = [f"model-{k + 1:0{len(total)}}-of-{total}.safetensors" for k in range(int(total))]
    files = ["config.json", "tokenizer.json", *files]
    if missing := [one for one in files if one not in present]:
        raise UsageError(
            f"--model {name}: it is no Whisper model that can be read, because it lacks "
            f"{' and '.join(missing)}. Give a folder like that of {DEFAULT_MODEL}, or one that "
            "CTranslate2 has converted."
        )
    # List the optional generation_config.json first, so that it is downloaded first. An interrupted
    # download then always lacks a required file, and is recognised as incomplete.
    return [*({"generation_config.json"} & {*present}), *files]


def _names_in(folder: Path) -> list[str]:
    return [path.name for path in folder.glob("*") if path.is_file()]


def _is_whole(folder: Path) -> bool:
    with suppress(UsageError):
        return bool(_needed_files(folder.name, _names_in(folder)))
    return False


def _convert(name: str, source: Path, weights: list[Path], target: Path) -> None:
    """Convert a model into `target` atomically, even if several processes convert it at once."""
    from bss_cli.words.conversion import convert

    _LOG.info(f"converting {name} into {target} (first use only).")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bss-", dir=target.parent) as scratch:
            (draft := Path(scratch, "model")).mkdir()
            convert(source, weights, draft)
            draft.rename(target)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        if not _is_whole(target):
            raise UsageError(
                f"--model {name}: it cannot be converted ({type(error).__name__}: {error}). Check "
                f"that it is a complete Whisper model, and that {target.parent} is writable."
            ) from None
