"""The parts of a continuous scan: a steady turn, the camera's timing, and which frame is which view."""
