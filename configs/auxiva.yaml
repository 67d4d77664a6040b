# Independent vector analysis, the field's usual baseline.
stft: {frame_ms: 256, overlap: 0.75, taper: hann}   # smooths over bins that stay swapped
ica: {method: auxiva, iterations: 50, model: laplace}
permutation: none   # it aligns its own bins; clustering can still mend swapped bands
scaling: minimal-distortion
