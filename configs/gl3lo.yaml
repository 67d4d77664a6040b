# Quick and dependable: FastICA + ML, clustering with three centroids, local optimization.
stft: {frame_ms: 256, overlap: 0.75}   # or frame: 2048 (samples), or frame_ms: auto
ica: fastica-ml                        # FastICA, then maximum likelihood
permutation:
  method: clustering
  activity: power-ratio   # each output's share of its bin's power, over time
  centroids: 3            # per source; several let low and high bands differ
  local: true             # finish by fitting adjacent and harmonic bins
scaling: minimal-distortion            # each source as microphone 1 hears it
