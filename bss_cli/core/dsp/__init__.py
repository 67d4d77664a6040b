"""Signal processing on plain arrays: no files, no printing, no global random state.

Unless a docstring says otherwise, arrays have these axes:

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
"""A small gain (-30 dB) for the background noise, just enough to avoid digital silence in a
track."""
TINY = 1e-20
"""Added to denominators to avoid division by zero. It fits float32, and is negligible otherwise."""
