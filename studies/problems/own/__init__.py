"""A problem of the user's own, of which the toolkit knows only instances, totals and further numbers."""
