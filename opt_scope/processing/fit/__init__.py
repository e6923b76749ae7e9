"""One routine that refines any model of the poses against left-out views, and one rule that accepts it."""
