"""What may be wrong with the poses. Each model is a function in a file of its own, which returns its terms."""
