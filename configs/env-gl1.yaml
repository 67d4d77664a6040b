# The clustering paper's baseline Env(Gl1): one centroid of envelopes per source.
stft: {frame_ms: 256, overlap: 0.75}   # or frame: 2048 (samples), or frame_ms: auto
ica: fastica-ml                        # FastICA, then maximum likelihood
permutation:
  method: clustering
  activity: envelope      # each output's magnitude over time
  centroids: 1            # per source; several let low and high bands differ
  local: false
scaling: minimal-distortion            # each source as microphone 1 hears it
