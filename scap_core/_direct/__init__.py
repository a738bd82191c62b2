"""The published method: similarities as they are, a vote at each penalty, and the search for the penalty."""
