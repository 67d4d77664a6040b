# Infomax ICA by the natural gradient, initialised by whitening, with gl3lo's alignment.
stft: {frame_ms: 256, overlap: 0.75}
ica: {method: natural-gradient, iterations: 250, step: 0.3}   # a bin stops once it has converged
permutation: {method: clustering, activity: power-ratio, centroids: 3, local: true}
scaling: minimal-distortion
