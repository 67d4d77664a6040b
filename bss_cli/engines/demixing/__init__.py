"""Fixed FIR filters by frequency-domain ICA: its stages, and the search over frame lengths."""
