"""Real equipment: meters, inverters, batteries and chargers, and the broker."""
