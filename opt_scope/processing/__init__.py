"""From raw views to a volume. Nothing here knows a device, and no function changes its input."""
