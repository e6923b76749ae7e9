"""The figures of a bench, from a scan of beads."""
