"""Everything that knows MLflow, which mirrors the ledger."""
