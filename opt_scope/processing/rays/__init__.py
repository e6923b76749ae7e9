"""Rays that are not parallel: their paths, and the rebinning of views to parallel ones."""
