"""Writing MP3 files, with LAME through PyAV."""

from collections.abc import Mapping
from pathlib import Path

import av
import numpy as np

from bss_cli.audio.writing import SOFTWARE
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.text import one_line


def write_mp3(path: Path, stereo: Recording, kbits: int, tags: Mapping[str, str]) -> None:
    """Write an MP3 for any player or podcast host: constant bit rate, 44.1 or 48 kHz, ID3v2.3."""
    stereo = at_rate(stereo, 48_000 if stereo.rate >= 48_000 else 44_100)
    with path.open("wb") as file, av.open(file, "w", "mp3", {"id3v2_version": "3"}) as container:
        container.metadata.update({key: one_line(text) for key, text in tags.items() if text})
        container.metadata["encoded_by"] = SOFTWARE
        stream = container.add_stream("libmp3lame", stereo.rate, layout="stereo")
        stream.codec_context.bit_rate, position = 1000 * kbits, 0
        for block in filter(len, stereo.blocks()):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(block.T), "fltp", "stereo")
            frame.rate, frame.pts = stereo.rate, position
            position += len(block)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
