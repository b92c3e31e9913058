"""Parameter tuning: a model of all runs chooses the next ones, and unseen instances judge its winner."""
