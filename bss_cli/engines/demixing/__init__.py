"""Learns fixed FIR demixing filters by frequency-domain ICA, with a search over frame lengths."""
