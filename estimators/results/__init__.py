"""The result of a reconciliation, as tables and sentences."""
