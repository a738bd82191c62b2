"""The door of the core: all input is checked here, once."""
