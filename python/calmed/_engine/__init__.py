"""The one place that calls the analyses of the core."""
