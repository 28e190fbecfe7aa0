import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))  # its modules are imported by their bare names
