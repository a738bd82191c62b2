"""The door: parameters, tables, matrices, graphs and labels, checked and made plain."""
