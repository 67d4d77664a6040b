# Aligns by direction, neighbours and harmonics (DOA paper, D+C1+Ha). Needs microphone positions.
stft: {frame_ms: 256, overlap: 0.75}
ica: natural-gradient
permutation: {method: doa-correlation, harmonics: true, distance: 3}   # harmonics: false is D+C1
# array: {positions_m: [0, 0.04]}   # required, in metres: x, [x, y] or [x, y, z] per microphone
scaling: minimal-distortion
