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
"""The default gain (-30 dB) at which background noise is kept in a separated track. It is just
enough to avoid digital silence."""
TINY = 1e-20
"""Added to denominators to avoid division by zero. It fits float32, and is negligible otherwise."""
