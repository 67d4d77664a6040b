# The continuity paper: joint diagonalization, aligned by continuity. For weak reverberation.
stft: {frame_ms: 185.76, overlap: 0.75}  # the paper's blocks: 4096 samples at 22.05 kHz
ica:
  method: joint-diagonalization
  estimator: periodogram
  smoothing: 4                           # m: each estimate averages 2m + 1 bins
permutation: continuity
scaling: minimal-distortion
