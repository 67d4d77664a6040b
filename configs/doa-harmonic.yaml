# The DOA paper's D+C1+Ha: directions, then neighbours and harmonics. It needs the microphone positions.
stft: {frame_ms: 256, overlap: 0.75}
ica: natural-gradient
permutation: {method: doa-correlation, harmonics: true, distance: 3}   # false gives D+C1
# array: {positions_m: [0, 0.04]}   # required, in metres: numbers for a line, else [x, y] or [x, y, z]
scaling: minimal-distortion
