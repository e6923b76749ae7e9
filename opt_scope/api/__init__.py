"""The commands as functions. This is the only place that wires the parts together."""
