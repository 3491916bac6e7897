"""From rules to SQL, from records to cases, and from cases to a capture table."""
