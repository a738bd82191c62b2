"""The message passing: rows of similarities and a penalty per column go in, choices come out."""
