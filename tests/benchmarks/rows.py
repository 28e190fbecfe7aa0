"""Long studies, one series at a time. With ROWS=folder each result is kept as it comes, and a later run resumes."""

import json
import os
import time
from pathlib import Path

from joblib import Parallel, delayed

FIRST_SEED = 10_000  # of a study of coverage; the intervals were tuned on earlier ones


def _timed(function, key):
    start = time.process_time()
    return {"key": key, **function(key), "seconds": time.process_time() - start}


def rows(name, function, keys):
    """`function(key)` for each key, as dictionaries. JOBS sets the number of processes."""
    path, done = Path(os.environ["ROWS"], f"{name}.jsonl") if "ROWS" in os.environ else None, {}
    if path and path.exists():
        done = {row["key"]: row for row in map(json.loads, path.read_text().splitlines())}
    tasks = [delayed(_timed)(function, key) for key in keys if key not in done]
    for row in Parallel(int(os.environ.get("JOBS", -1)), return_as="generator")(tasks):
        done[row["key"]] = row
        if path:
            with path.open("a") as file:
                print(json.dumps(row), file=file)
    return [done[key] for key in keys]


def shares(found):
    """In how many of these rows each parameter is covered. The series' own, such as `scale.north`, are pooled."""
    covered = {}
    for row in found:
        for name, covers in row["covers"].items():
            covered.setdefault(name.partition(".")[0], []).append(covers)
    return ", ".join(f"{name} {sum(each) / len(each):.1%}" for name, each in covered.items())
