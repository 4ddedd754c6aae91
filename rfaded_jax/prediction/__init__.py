"""Readings at scattered places and times: the choice of method, and of its resolution."""
