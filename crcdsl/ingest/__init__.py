"""From files and frames to checked, typed columns."""
