"""A running community: a coordinator, and members that each run their own service."""
