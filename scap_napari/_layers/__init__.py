"""Objects, features and colours, in and out of layers."""
