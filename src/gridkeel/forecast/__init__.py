"""From the known past to an Outlook."""
