"""Serves the daemon's HTTP side: the API, the health probes, the metrics and the planner's page."""
