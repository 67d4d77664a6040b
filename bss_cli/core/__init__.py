"""What all steps share: signal processing, kernels, limits, progress and scratch space."""
