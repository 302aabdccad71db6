"""From the known past to a scenario set."""
