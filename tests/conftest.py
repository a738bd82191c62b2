"""What holds for every test."""

import os

# No plot opens a window or waits for one to close, here or in a script that a test starts.
os.environ["MPLBACKEND"] = "Agg"
