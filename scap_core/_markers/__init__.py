"""Classes that are described by the features that mark them, and how groups of points are rated on those."""
