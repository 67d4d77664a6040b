"""Sound and pictures as data URLs."""

import base64
import io

import numpy as np
import soundfile as sf
from matplotlib.figure import Figure

from bss_cli.core.dsp import Array


def _data_url(kind: str, data: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(data.getvalue()).decode()}"


def sound_url(signal: Array, rate: int) -> str:
    """Encode a mono signal within ±1 as a data URL of 16-bit audio that every browser plays."""
    data = io.BytesIO()
    # FLAC is half the size, but cannot hold every rate.
    container = "FLAC" if rate < 65_536 or (rate % 10 == 0 and rate < 655_360) else "WAV"
    sf.write(data, np.ascontiguousarray(signal), rate, "PCM_16", format=container)
    return _data_url(f"audio/{container.lower()}", data)


def picture_url(figure: Figure, kind: str = "png") -> str:
    """Encode a figure as a `png` or `jpeg` data URL. JPEG is far smaller for spectrograms."""
    data = io.BytesIO()
    figure.savefig(data, format=kind, dpi=130)
    return _data_url(f"image/{kind}", data)
