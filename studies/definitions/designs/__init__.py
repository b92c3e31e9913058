"""Designed experiments: which combinations of an entry's parameters a sweep runs."""
