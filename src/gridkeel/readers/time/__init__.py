"""From a table's time columns to an interval in UTC for each row."""
