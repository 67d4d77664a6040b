"""What recorders, desks and radio links do to a recording, and how it is undone.

Each kind has a module that finds it, mends it and describes it. `examine` has the order in which
they are looked for, and `mend` that in which they are mended.
"""
