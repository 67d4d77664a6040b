# The DOA paper's D: sorts each bin by direction. It needs the microphone positions.
stft: {frame_ms: 256, overlap: 0.75}
ica: natural-gradient
permutation: doa
# array: {positions_m: [0, 0.04]}   # required, in metres: numbers for a line, else [x, y] or [x, y, z]
scaling: minimal-distortion
