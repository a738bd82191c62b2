"""What both routes are given, and what they hand back."""
