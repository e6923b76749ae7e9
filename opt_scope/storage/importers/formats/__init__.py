"""A reader for each format. It yields planes and metadata, and what is done with those is the same for all."""
