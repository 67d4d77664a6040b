# The inter-frequency paper as published: bands come out aligned, but not the whole spectrum.
stft: {frame_ms: 300, overlap: 0.5, window: blackman, zero_padding: 2}
ica:
  method: interfrequency-diagonalization
  segments: 4       # K
  neighbors: 1      # B
  start: previous   # or identity
permutation: none
scaling: minimal-distortion
