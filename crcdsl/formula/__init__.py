"""Model and link-rule formulas, from text to checked terms."""
