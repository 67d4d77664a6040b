"""Detects the faults that recorders, mixing desks and radio links cause in a recording.

Each kind of fault has a module with its detector and the text of its warning. `examine` runs the
detectors in order, and `bss_cli.mend` applies the repairs that they return.
"""
