# FastMNMF2, a baseline with full-rank covariances and low-rank spectra.
separator: fastmnmf
stft: {frame_ms: 256, overlap: 0.75}
spatial: {iterations: 50, bases: 8}
