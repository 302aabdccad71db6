"""The service that runs a site."""
