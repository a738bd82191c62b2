"""What the user knows, as similarities to label nodes."""
