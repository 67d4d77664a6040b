# The inter-frequency paper as published. It aligns nearby bins, but whole bands may be swapped.
stft: {frame_ms: 300, overlap: 0.5, window: blackman, zero_padding: 2}
ica:
  method: interfrequency-diagonalization
  segments: 4       # time segments (the paper's K)
  neighbors: 1      # lower bins that each bin is decorrelated from (the paper's B)
  start: previous   # or identity
permutation: none
scaling: minimal-distortion
