import tempfile
from pathlib import Path

from firmware.measure import experiment, node

with tempfile.TemporaryDirectory() as scratch:
    experiment.report(Path(scratch))
    print()
    node.report(Path(scratch))
