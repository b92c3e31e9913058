"""The exact models, which bound the optimum from below and find it where they can."""
