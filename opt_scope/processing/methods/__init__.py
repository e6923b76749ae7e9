"""The methods of reconstruction that `--method` chooses from."""
