"""The reading and writing of instances and plans: JSON, tables, workbooks and benchmark files."""
