"""From an AnnData and the arguments to the core's input."""
