"""Filter files: filters.wav, and the same taps as .npz or text."""

import json
import operator
import os
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from bss_cli.audio.reading import FileError, blaming, open_audio
from bss_cli.audio.sndfile import sound_file
from bss_cli.audio.writing import write_audio
from bss_cli.core import limits
from bss_cli.core.arrays import as_rate
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather
from bss_cli.core.filters import Filters
from bss_cli.errors import InputError, UsageError
from bss_cli.result.load import intact_report
from bss_cli.result.records import FilterInfo
from bss_cli.result.report import Result

_VERSION = 1
FILTERS_NAME = "filters.wav"
_TO_GET_FILTERS = "Separate the recording again with the default recipe, which always gives them."
MALFORMED = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)
"""The exceptions that libsndfile, json, zipfile and NumPy raise on a damaged or foreign file."""


@runtime_checkable
class HasFilters(Protocol):
    """An object that provides demixing filters, such as the API's `Separation`."""

    @property
    def filters(self) -> Array | None:
        """The taps (source, channel, tap)."""

    @property
    def filters_are_exact(self) -> bool:
        """Whether the filters reproduce the separated sources exactly."""

    @property
    def rate(self) -> int:
        """The sample rate."""


FiltersLike: TypeAlias = Filters | HasFilters | Array | str | os.PathLike[str] | None


def _info(filters: Filters) -> FilterInfo:
    sources, microphones, taps = filters.taps.shape
    return FilterInfo(
        format_version=_VERSION,
        sources=sources,
        microphones=microphones,
        taps=taps,
        delay=taps // 2,
        rate=filters.rate,
        exact=filters.exact,
        # `wav_order` says that the input channels were reordered to WAV's convention, as Ogg files
        # need. With one or two channels, reordering changes nothing.
        wav_order=filters.wav_order and microphones > 2,
    )


def as_filters(filters: FiltersLike, rate: int) -> Filters:
    """Convert a path, a `Separation` or an array of taps to `Filters`.

    `rate` is used only for an array, which has no sample rate of its own.
    """
    if isinstance(filters, str | os.PathLike):
        return read_filters(filters)
    if isinstance(filters, HasFilters):
        return replace(as_filters(filters.filters, filters.rate), exact=filters.filters_are_exact)
    if filters is None:
        raise UsageError(
            f"there are no filters, since the separation varies with time. {_TO_GET_FILTERS}"
        )
    own = filters if isinstance(filters, Filters) else Filters(np.asarray(filters), rate)
    taps = np.asarray(own.taps)
    if taps.ndim != 3 or taps.dtype.kind not in "fiu" or not taps.size:
        raise InputError(
            f"filters must be real numbers shaped (source, channel, tap), not {taps.dtype} shaped "
            f"{taps.shape}. A `Separation` has them as `filters`."
        )
    return replace(own, taps=taps.astype(np.float32, copy=False), rate=as_rate(own.rate))


def check_fit(filters: Filters, recording: Recording) -> None:
    """Refuse a recording that the filters were not made for."""
    if recording.rate != filters.rate:
        raise InputError(
            f"it is at {recording.rate} Hz, but the filters are for {filters.rate} Hz. Resample it."
        )
    if recording.channels != filters.channels:
        raise InputError(
            f"it has {recording.channels} channels, but the filters are for "
            f"{filters.channels}. Use a recording from the same microphones."
        )
    if not recording.length:
        raise InputError("it holds no samples. Check that this is the right file.")


def write_filters(path: str | os.PathLike[str], filters: Filters) -> None:
    """Write filters as a WAV file, or as a NumPy archive if the name ends in `.npz`."""
    if isinstance(filters, np.ndarray):
        raise UsageError("a filter file needs the sample rate. Give Filters(taps, rate).")
    path, filters = Path(path), as_filters(filters, 0)
    if path.suffix == ".npz":
        np.savez(path, allow_pickle=False, filters=filters.taps, **_info(filters).to_dict())
    else:
        columns = filters.taps.reshape(-1, filters.taps.shape[2]).T
        write_audio(path, columns, filters.rate, json.dumps(_info(filters).to_dict()))


def save_filters(folder: Path, filters: Filters, result: Result) -> None:
    """Write filters.wav and any requested .npz or text copies, and record them in the result."""
    write_filters(folder / FILTERS_NAME, filters)
    if "npz" in result.request.extras:
        write_filters(folder / "filters.npz", filters)
    if "text" in result.request.extras:
        for n, m in np.ndindex(filters.taps.shape[:2]):
            np.savetxt(folder / f"filter-source{n + 1}-mic{m + 1}.txt", filters.taps[n, m], "%.9g")
    result.filters = _info(filters)
    result.filters.file = FILTERS_NAME


def read_filters(path: str | os.PathLike[str]) -> Filters:
    """Read filters.wav, filters.npz, or the filters of a result folder."""
    path = Path(path) / FILTERS_NAME if Path(path).is_dir() else Path(path)
    if not path.exists() and (result := intact_report(path.parent)) and not result.filters:
        raise FileError(f"{path.parent}: this result has no filters. {_TO_GET_FILTERS}")
    with blaming(path):
        try:
            stored, taps = _read_npz(path) if path.suffix == ".npz" else _read_wav(path)
            shape = stored["sources"], stored["microphones"], stored["taps"]
            if taps.size != np.prod(shape) or not taps.size or not np.isfinite(taps).all():
                raise InputError("the filters are damaged or cut short. Export them again.")
            taps = taps.reshape(shape).astype(np.float32)
            wav_order, exact = bool(stored.get("wav_order")), bool(stored.get("exact", True))
            return Filters(taps, int(stored["rate"]), wav_order, exact)
        except MALFORMED:
            raise InputError(
                "not a filter file, or its metadata was lost. "
                f"Give the {FILTERS_NAME} that `bss separate` wrote."
            ) from None
        except OSError as error:
            raise InputError(f"{error.strerror}. Check the path.") from None


def exact_filters(folder: Path) -> Filters | None:
    """A result folder's filters; None if it has none, or if they only approximate its tracks."""
    filters = read_filters(folder) if (folder / FILTERS_NAME).is_file() else None
    return filters if filters and filters.exact else None


def _check_header(stored: dict[str, int]) -> None:
    if stored["format_version"] > _VERSION:
        raise InputError(
            f"it has format version {stored['format_version']}, and this bss reads up to "
            f"{_VERSION}. Upgrade bss."
        )
    sizes = [operator.index(stored[key]) for key in ("sources", "microphones", "taps")]
    is_sized = min(sizes) > 0 and stored["taps"] <= limits.TAPS and 1 <= stored["rate"] < 1 << 31
    if not is_sized or stored["delay"] != stored["taps"] // 2:
        raise ValueError("no such filters are ever written")


def _read_wav(path: Path) -> tuple[dict[str, int], Array]:
    file = open_audio(path)
    with sound_file(path) as sound:
        stored = json.loads(sound.comment)
    _check_header(stored)
    return stored, gather(file, length=stored["taps"] + 1).T


def _read_npz(path: Path) -> tuple[dict[str, int], Array]:
    with np.load(path, allow_pickle=False) as archive:
        stored = {key: int(archive[key]) for key in archive if key != "filters"}
        _check_header(stored)
        return stored, archive["filters"]
