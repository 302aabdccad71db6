"""Series from Home Assistant: its statistics, and the attributes of its entities."""
