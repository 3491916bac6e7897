"""From results, as plain dictionaries, to text for a terminal and to HTML."""
