# Independent low-rank matrix analysis, which suits music.
stft: {frame_ms: 256, overlap: 0.75, taper: hann}   # smooths over bins that stay swapped
ica: {method: ilrma, iterations: 50, bases: 2}
permutation: none   # it aligns its own bins; clustering can still mend swapped bands
scaling: minimal-distortion
