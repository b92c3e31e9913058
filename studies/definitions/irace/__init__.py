"""Reads an irace scenario of version 3 or 4 as a study. It runs no R."""
