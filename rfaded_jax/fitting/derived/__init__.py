"""Quantities that follow from the parameters, in the terms that hydrologists report."""
