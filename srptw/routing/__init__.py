"""The service-worker routing problem with time windows, and ways to solve one instance."""
