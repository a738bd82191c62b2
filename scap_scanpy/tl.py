"""Tools, as in `scanpy.tl`."""

from scap_scanpy._tool import scap

__all__ = ["scap"]
