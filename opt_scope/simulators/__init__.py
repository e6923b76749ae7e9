"""A simulated bench behind the device interfaces. It has its own forward model, and shares no numerics with the
reconstruction."""
