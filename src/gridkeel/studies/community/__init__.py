"""Sites that share a connection, a tariff or a feeder."""
