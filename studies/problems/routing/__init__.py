"""The routing problem as a study sees it. No other part of the toolkit knows what a route is."""
