"""What several kinds of asset are built from."""
