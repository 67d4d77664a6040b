# Joint diagonalization with gl3lo's alignment, which is robust to reverberation.
stft: {frame_ms: 512, overlap: 0.75}
ica: {method: joint-diagonalization, estimator: frames, block_frames: 2}
permutation: {method: clustering, activity: power-ratio, centroids: 3, local: true}
scaling: minimal-distortion
