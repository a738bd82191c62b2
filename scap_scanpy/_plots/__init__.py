"""The functions of `sc.pl`."""
