"""From a model's name or folder to a folder that CTranslate2 loads. Only this uses the network."""

import hashlib
import logging
import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from bss_cli.core.caches import user_cache
from bss_cli.errors import UsageError, is_out_of_memory, require_extra
from bss_cli.words import DEFAULT_MODEL

_LOG = logging.getLogger(__name__)
_CONVERTED = ("model.bin", "config.json", "tokenizer.json", "vocabulary.*")
_ORIGINAL = (
    "model*.safetensors",
    *(f"{x}config.json" for x in ("", "generation_", "preprocessor_")),
    "tokenizer.json",
)
_DOWNLOADED = ["*.json", "vocabulary.txt", "model.bin", "model.safetensors", "model-*.safetensors"]
_SIZES = r"(tiny|base|small|medium|large)(\.en|-v\d(-turbo)?)?"


def model_name(model: str | os.PathLike[str]) -> str:
    """A folder's absolute path, or a full name on Hugging Face: `base` is openai/whisper-base."""
    text = os.fspath(model)
    if os.path.exists(text):
        return os.path.abspath(text)
    return f"openai/whisper-{text}" if re.fullmatch(_SIZES, text) else text


def public_name(name: str) -> str:
    """A `model_name` without the path to its folder."""
    return Path(name).name if os.path.isabs(name) else name


def model_folder(name: str) -> Path:
    """The folder of a `model_name`. It is downloaded and converted the first time."""
    require_extra("transcribe", "a transcript", "faster_whisper", "safetensors")
    if not (is_local := os.path.exists(name)) and not re.fullmatch(r"\w[\w.-]*/[\w.-]+", name):
        raise UsageError(
            f"--model {name}: no such folder. Give one, or a name like {DEFAULT_MODEL}."
        )
    # A folder's files may change, and those of a name are taken to stay.
    files = sorted(Path(name).glob("model*.safetensors")) if is_local else []
    stamps = [name, *((path.stat().st_size, path.stat().st_mtime_ns) for path in files)]
    digest = hashlib.sha256(ascii(stamps).encode()).hexdigest()[:12]
    target = user_cache() / "whisper" / f"{Path(name).name[:60]}-{digest}"
    if _holds(target, _CONVERTED):
        return target
    source = Path(name) if is_local else _downloaded(name)
    if _holds(source, _CONVERTED):
        return source
    if not _holds(source, _ORIGINAL):
        raise UsageError(
            f"--model {name}: it is no Whisper model that can be read. It needs tokenizer.json and "
            f"either model.bin from CTranslate2, or model.safetensors as {DEFAULT_MODEL} has it."
        )
    _convert(name, source, target)
    return target


def _holds(folder: Path, patterns: tuple[str, ...]) -> bool:
    return all(any(folder.glob(pattern)) for pattern in patterns)


def _downloaded(name: str) -> Path:
    from huggingface_hub import snapshot_download, utils

    with suppress(OSError, ValueError):
        folder = Path(snapshot_download(name, allow_patterns=_DOWNLOADED, local_files_only=True))
        if _holds(folder, _CONVERTED) or _holds(folder, _ORIGINAL):
            return folder
    _LOG.warning(f"downloading {name} from Hugging Face, this once. No audio leaves this computer.")
    if not _LOG.isEnabledFor(logging.INFO):
        utils.disable_progress_bars()
    try:
        return Path(snapshot_download(name, allow_patterns=_DOWNLOADED))
    except Exception as error:  # its HTTP library's errors have no common base with ours
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise UsageError(
            f"--model {name}: it cannot be downloaded ({cause}). Check the name and the network, "
            "or give a folder that holds the model."
        ) from None


def _convert(name: str, source: Path, target: Path) -> None:
    """The folder appears whole, also if several processes convert at once."""
    from bss_cli.words.conversion import convert

    _LOG.info(f"converting {name} into {target}, this once.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bss-", dir=target.parent) as scratch:
            (draft := Path(scratch, "model")).mkdir()
            convert(source, draft)
            draft.rename(target)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        if not _holds(target, _CONVERTED):
            raise UsageError(
                f"--model {name}: it cannot be converted ({type(error).__name__}: {error}). Check "
                f"that it is a whole Whisper model, and that {target.parent} can be written."
            ) from None
