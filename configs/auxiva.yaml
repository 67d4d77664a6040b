# Independent vector analysis, the field's usual baseline.
stft: {frame_ms: 256, overlap: 0.75, taper: hann}   # the taper smooths over misaligned bins
ica: {method: auxiva, iterations: 50, model: laplace}
permutation: none   # the ICA method aligns the bins; clustering can still repair swapped bands
scaling: minimal-distortion
