"""Where the specimen is in each view: its outline, the axis, and the shift between channels."""
