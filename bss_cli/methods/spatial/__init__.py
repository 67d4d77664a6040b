"""Models of where sound comes from: one spatial covariance (M, M) per source and bin.

Covariances are stacked as (source, bin, M, M), and scaled to a mean diagonal of one.
"""
