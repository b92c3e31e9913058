"""Carries runs out: the cluster, the pool of actors, the backlog, and the session that records them."""
