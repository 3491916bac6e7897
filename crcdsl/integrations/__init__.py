"""Thin doors from other tools."""
