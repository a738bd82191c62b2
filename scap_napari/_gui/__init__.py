"""The widget. Everything that imports Qt is in here."""
