"""Import matplotlib, whatever MPLBACKEND says. Saving a figure needs no backend.

A process started from a notebook inherits the notebook's backend, and matplotlib refuses to load if that is not
installed here. A backend that is installed still takes effect, for the user's own figures.
"""

import os
import sys
from contextlib import suppress

if "matplotlib" not in sys.modules and os.environ.get("MPLBACKEND"):
    _inherited = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _inherited
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _inherited
