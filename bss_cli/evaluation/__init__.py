"""All that needs references: the papers' SIR, BSS Eval, matching, and tables of them."""
