"""The commands that only the routing problem has."""
