"""The models of the rays, and how the views show each."""
