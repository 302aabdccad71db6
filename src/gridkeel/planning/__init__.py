"""From Site, State and Outlook to a Plan."""
