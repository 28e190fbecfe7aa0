"""Part of `make lint`: fail if modules import one another in a circle, counting imports in functions and for types.

import-linter's contracts, in pyproject.toml, ask the same of folders, but cannot see a circle through an `__init__`.
"""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph("mlattractor", cache_dir=None)
try:
    TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules}).prepare()
except CycleError as error:
    sys.exit(f"Import circle: {' -> '.join(reversed(error.args[1]))}")
