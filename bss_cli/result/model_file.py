"""model.npz: a model's arrays, and as JSON the records that hold them. It is never a pickle."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from bss_cli.audio.reading import blaming
from bss_cli.core.dsp import Array
from bss_cli.engines.model import Model, Wiring
from bss_cli.errors import InputError
from bss_cli.result import MODEL_HEADER, MODEL_NAME
from bss_cli.result.filter_files import MALFORMED
from bss_cli.result.fingerprint import of_tracks
from bss_cli.result.report import Report

_VERSION = 1
_REMEDY = "Restore the file, or delete it to go on without it."


def write_model(folder: Path, model: Model, report: Report) -> None:
    """Store a model with the request of its report, by which a foreign one can be told."""
    arrays: dict[str, Array] = {}

    def plain(value: Any) -> object:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if is_dataclass(value):
            return {one.name: getattr(value, one.name) for one in fields(value)}
        return list(value) if isinstance(value, range) else value.item()

    engine = type(model.fitted).__module__.rpartition(".")[2]
    header = {
        "version": _VERSION,
        "request": of_tracks(report["request"]),
        "engine": engine,
        "model": model,
    }
    text = json.dumps(header, default=plain)
    arrays[MODEL_HEADER] = np.frombuffer(text.encode(), np.uint8)
    np.savez(folder / MODEL_NAME, allow_pickle=False, **arrays)


def read_model(folder: Path, report: Report) -> Model | None:
    """A result's model; None if it has none, as with fixed filters or from before 1.3."""
    path = folder / MODEL_NAME
    if MODEL_NAME not in report["files"] or not path.exists():
        return None
    with blaming(path):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return _model_in(archive, report)
        except (*MALFORMED, OSError, ImportError, AttributeError, IndexError, MemoryError):
            raise InputError(f"it is damaged, or no model of bss. {_REMEDY}") from None


def _model_in(archive: Mapping[str, Array], report: Report) -> Model:
    text = archive[MODEL_HEADER].tobytes()
    header = json.loads(text)
    if header["version"] > _VERSION:
        raise InputError("it was written by a newer bss. Upgrade to read it.")
    if header["request"] != of_tracks(report["request"]):
        raise InputError(f"it is the model of another recording or recipe. {_REMEDY}")
    stored = json.loads(
        text, object_hook=lambda one: archive[one["array"]] if "array" in one else one
    )
    kind = import_module(f"bss_cli.engines.{header['engine']}").Fitted
    # Pydantic builds the records, and checks every field against its annotation.
    records = TypeAdapter(tuple[kind, Wiring], config=ConfigDict(arbitrary_types_allowed=True))  # type: ignore[valid-type]
    return Model(*records.validate_python((stored["model"]["fitted"], stored["model"]["wiring"])))
