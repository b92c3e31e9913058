"""The implementations of `Problem`: routing, and the user's own."""
