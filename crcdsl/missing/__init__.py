"""Covariates that are unknown for some cases."""
