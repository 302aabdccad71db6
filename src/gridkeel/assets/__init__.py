"""One file or folder for each kind of asset: its parameters, its rows, its physics."""
