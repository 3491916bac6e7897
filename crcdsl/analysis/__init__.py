"""The public functions that take a table of cases or counts, and their results."""
