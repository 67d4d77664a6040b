"""Evaluation against references: filter SIR, BSS Eval, source matching and score tables."""
