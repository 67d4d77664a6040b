"""Measures of a separation: against references, and blind."""
