# Aligns envelopes outwards from the most reliable bins (the envelope paper's method B).
stft: {frame_ms: 128, overlap: 0.75}   # the paper's 2048 samples at 16 kHz
ica: fastica-ml
permutation: {method: anchor, chunk: 5}
scaling: minimal-distortion            # the paper pairs it with speech-shaped
