# Aligns envelopes within reliable segments, then between them (the envelope paper's method A).
stft: {frame_ms: 128, overlap: 0.75}   # the paper's 2048 samples at 16 kHz
ica: fastica-ml
permutation: {method: segments, margin: 0.2, wide_hz: 150, compare_hz: 100}
scaling: minimal-distortion
