import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))  # the tests' helpers import one another by their bare names
