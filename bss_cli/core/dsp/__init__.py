"""Signal processing on plain arrays: no files, no printing, no global random state.

One axis order holds throughout the package:

    audio        (sample, channel)
    spectrogram  (bin, channel, frame)
    demixing     (bin, source, microphone)
    mixing       (bin, microphone, source)
    filters      (source, microphone, tap)

M counts microphones and N sources. Demixing on whitened data is (bin, N, N).
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

TRACE = 0.03
"""A gain for the noise that only keeps a track from digital silence."""
TINY = 1e-20
"""Keeps a division finite, in float32 too, without moving any real value."""
