"""The record of all runs: what is stored, how it is queried, and how older ledgers are migrated."""
