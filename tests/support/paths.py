"""Where the tests find the project, its fixtures, and the public series, without which some tests skip."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests/fixtures"
DATA = ROOT.parent / "shared/data"
