"""Compiled building blocks of the searches. Nothing they compute is reported before the scorer agrees."""
