"""The functions that commands and notebooks call. They only wire the other parts together."""
