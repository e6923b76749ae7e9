"""The bench window. It shows what `api` does, and holds no logic of its own."""
