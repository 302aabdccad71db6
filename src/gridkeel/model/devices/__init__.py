"""The keys that say how equipment is reached when a site runs live."""
