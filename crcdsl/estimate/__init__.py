"""From capture tables to estimates."""
