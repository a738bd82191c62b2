"""Apply a teaching to many files, with no layers."""
