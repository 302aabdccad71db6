"""Weather, PV and price services, and the cache of their replies."""
