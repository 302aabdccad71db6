"""One question put to many sites: the variants of a sweep, or the sites of a fleet."""
