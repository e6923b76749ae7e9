"""The Protocol model, and the engine that carries one out."""
