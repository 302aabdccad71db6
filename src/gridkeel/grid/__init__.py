"""What limits the flow of power: the connection, circuits, the feeder, outages and ramp limits."""
