"""The check of a bench with beads."""
