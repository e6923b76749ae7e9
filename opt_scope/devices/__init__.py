"""Device interfaces, their drivers, and the Rig that joins them."""
