"""Spaces that people already have, as SMAC's `.pcs` files and ConfigSpace's JSON and YAML."""
