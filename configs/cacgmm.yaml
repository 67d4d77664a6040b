# The complex angular central Gaussian mixture, a baseline for more sources than microphones.
separator: cacgmm
stft: {frame_ms: 128, overlap: 0.75}
spatial: {iterations: 20}
permutation: {method: clustering, activity: power-ratio}   # aligns the masks
