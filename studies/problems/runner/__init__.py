"""A problem that is known only through a target runner of irace's kind."""
