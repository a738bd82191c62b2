"""What another tool's scores mean."""
