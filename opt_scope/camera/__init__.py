"""The habits of ordinary cameras: how each is recognised in a few frames, and undone. Arrays in, arrays out."""
