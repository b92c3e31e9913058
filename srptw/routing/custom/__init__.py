"""A user's function or program as a routing algorithm, and the evaluator that a function may use."""
