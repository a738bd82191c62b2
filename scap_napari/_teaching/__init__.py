"""Assignments, undo, and what to name next."""
