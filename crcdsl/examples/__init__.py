"""Bundled count tables and studies. README.md in this folder credits them."""
