"""One run: from layers to the core, and back."""
