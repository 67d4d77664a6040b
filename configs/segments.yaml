# The envelope paper's method A: sure segments first, then the joints between them.
stft: {frame_ms: 128, overlap: 0.75}   # the paper's 2048 samples at 16 kHz
ica: fastica-ml
permutation: {method: segments, margin: 0.2, wide_hz: 150, compare_hz: 100}
scaling: minimal-distortion
