# Not blind: gl3lo's ICA, aligned using the true sources from --refs. An upper bound for aligners.
stft: {frame_ms: 256, overlap: 0.75}
ica: fastica-ml
permutation: oracle
scaling: minimal-distortion
