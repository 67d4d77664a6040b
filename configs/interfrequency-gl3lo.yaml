# Inter-frequency diagonalization with gl3lo's alignment. For recordings of a minute or so.
stft: {frame_ms: 300, overlap: 0.5, window: blackman, zero_padding: 2}
ica:
  method: interfrequency-diagonalization
  segments: 32      # time segments (K); the paper's 4 would average out most changes over time
  neighbors: 1      # lower bins that each bin is decorrelated from (the paper's B)
  start: previous   # or identity
permutation: {method: clustering, activity: power-ratio, centroids: 3, local: true}
scaling: minimal-distortion
