"""Plans that hold for every error within bounds."""
