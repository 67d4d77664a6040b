# Not blind: gl3lo's ICA, aligned from the true sources given with --refs. The yardstick.
stft: {frame_ms: 256, overlap: 0.75}
ica: fastica-ml
permutation: oracle
scaling: minimal-distortion
