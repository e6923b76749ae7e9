"""The steps of preparation. A protocol, a script, the command line and the window all run these."""
