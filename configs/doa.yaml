# Aligns the bins by direction of arrival (DOA paper, method D). Needs microphone positions.
stft: {frame_ms: 256, overlap: 0.75}
ica: natural-gradient
permutation: doa
# array: {positions_m: [0, 0.04]}   # required, in metres: x, [x, y] or [x, y, z] per microphone
scaling: minimal-distortion
