# Independent low-rank matrix analysis, which suits music.
stft: {frame_ms: 256, overlap: 0.75, taper: hann}   # the taper smooths over misaligned bins
ica: {method: ilrma, iterations: 50, bases: 2}
permutation: none   # the ICA method aligns the bins; clustering can still repair swapped bands
scaling: minimal-distortion
