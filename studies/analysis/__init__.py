"""What runs show, as numbers: rankings, tests and verdicts."""
