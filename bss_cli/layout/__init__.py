"""Inspects a recording before separation, and chooses the excerpt that models are fitted to.

This package finds the usable channels and the repairs that they need. `mend` applies the repairs.
"""
