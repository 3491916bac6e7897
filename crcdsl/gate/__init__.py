"""Checks data with Great Expectations, inside DuckDB. Nothing else imports that library."""
