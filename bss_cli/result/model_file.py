"""Reading and writing model.npz: a model's arrays, plus its structure as JSON, without pickle."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from bss_cli.audio.reading import blaming
from bss_cli.core.dsp import Array
from bss_cli.engines.model import EngineModel, Model, Wiring
from bss_cli.errors import InputError
from bss_cli.result.filter_files import MALFORMED
from bss_cli.result.folder import MODEL_HEADER, MODEL_NAME
from bss_cli.result.migrate import migrate_model
from bss_cli.result.records import Fingerprint
from bss_cli.result.report import Result

_VERSION = 2
_REMEDY = "Restore the file, or delete it to go on without it."


def write_model(folder: Path, model: Model, request: Fingerprint) -> None:
    """Write a separation model to model.npz.

    The job's fingerprint (`request`) is stored too, so that `read_model` can reject a file that
    belongs to a different result.
    """
    arrays: dict[str, Array] = {}

    def plain(value: Any) -> object:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if is_dataclass(value):
            return {one.name: getattr(value, one.name) for one in fields(value)}
        return list(value) if isinstance(value, range) else value.item()

    header = {
        "version": _VERSION,
        "request": request.of_tracks(),
        "engine": model.fitted.NAME,
        "model": model,
    }
    text = json.dumps(header, default=plain)
    arrays[MODEL_HEADER] = np.frombuffer(text.encode(), np.uint8)
    np.savez(folder / MODEL_NAME, allow_pickle=False, **arrays)


def read_model(folder: Path, result: Result) -> Model | None:
    """Load a result's model, or return None if there is none.

    Results with exact filters, and those from before release 1.3, have no model.
    """
    path = folder / MODEL_NAME
    if MODEL_NAME not in result.files or not path.exists():
        return None
    with blaming(path):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return _model_in(archive, result.request)
        except (*MALFORMED, OSError, AttributeError, IndexError, MemoryError):
            raise InputError(f"it is damaged, or no model of bss. {_REMEDY}") from None


def _model_in(archive: Mapping[str, Array], request: Fingerprint) -> Model:
    header = json.loads(
        archive[MODEL_HEADER].tobytes(),
        object_hook=lambda one: archive[one["array"]] if "array" in one else one,
    )
    if header["version"] > _VERSION:
        raise InputError("it was written by a newer bss. Upgrade to read it.")
    if header["request"] != request.of_tracks():
        raise InputError(f"it is the model of another recording or recipe. {_REMEDY}")
    migrate_model(header)
    kind, stored = _model_classes()[header["engine"]], header["model"]
    # Pydantic rebuilds the model's dataclasses from the stored values, checking each field's type.
    records = TypeAdapter(tuple[kind, Wiring], config=ConfigDict(arbitrary_types_allowed=True))  # type: ignore[valid-type]
    return Model(*records.validate_python((stored["fitted"], stored["wiring"])))


def _model_classes() -> dict[str, type[EngineModel]]:
    """Each engine's model class, by name. Imported lazily, to shorten start-up."""
    from bss_cli.engines import at_once, bleed, conversation, fastmnmf, fixed, rooms

    classes: list[type[EngineModel]] = [
        at_once.TrackingModel,
        bleed.BleedModel,
        conversation.ConversationModel,
        fastmnmf.FastMnmfModel,
        fixed.FixedModel,
        rooms.RoomsModel,
    ]
    return {kind.NAME: kind for kind in classes}
