"""Tuning by a model of the runs so far, which averages their noise out so that few need repeating."""
