"""Validation of the audio arrays and sample rates that are passed to the Python API."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_memory
from bss_cli.errors import InputError


def as_rate(rate: object) -> int:
    """Validate a sample rate and return it as an int. A whole float such as 16e3 is accepted."""
    value = rate.item() if isinstance(rate, np.ndarray) and rate.size == 1 else rate
    if isinstance(value, numbers.Real) and float(value).is_integer() and float(value) > 1:
        return int(float(value))
    given = f"an array shaped {value.shape}" if isinstance(value, np.ndarray) else repr(rate)
    raise InputError(f"the rate must be a whole number of Hz, like 16000, not {given[:60]}.")


def as_samples(audio: ArrayLike, name: str = "audio") -> Array:
    """Validate audio and return a real array (sample, channel). `name` is used in errors."""
    try:
        samples = np.asarray(audio)
    except ValueError:
        raise InputError(f"{name} has parts of different lengths. Give one array.") from None
    samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.ndim != 2 or samples.dtype.kind not in "fiu":
        raise InputError(
            f"{name} must be real numbers shaped (sample, channel), not {samples.dtype} shaped "
            f"{samples.shape}. `read_audio` reads a file."
        )
    return samples


def as_recording(audio: ArrayLike, rate: int, name: str = "audio") -> Recording:
    """Validate audio and wrap it as a `Recording`. More channels than samples is an error."""
    samples = as_samples(audio, name)
    if samples.shape[1] > len(samples):
        raise InputError(
            f"{name} must be shaped (sample, channel), not {samples.shape}. "
            "If the channels come first, transpose it."
        )
    return in_memory(samples, as_rate(rate))
