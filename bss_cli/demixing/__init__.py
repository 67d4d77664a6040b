"""Learning fixed FIR filters: the strategy of `auto` and of the papers' recipes."""
