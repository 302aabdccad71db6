"""One file for each service. A file is named as the service is in a site file."""
