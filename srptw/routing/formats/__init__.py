"""Routing instances and plans as files: our own format, spreadsheets, and published benchmarks."""
