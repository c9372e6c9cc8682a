"""The HTTP interface of the service, and its status page."""
