"""Run two demos, and keep the figure of each that the docs show: python docs/figures/from_demos.py"""

import base64
import re
import subprocess
import sys
import tempfile
from pathlib import Path

# The demo, the place of the figure in its report, and the file.
FIGURES = [("four-components", 0, "four-components.png"), ("single-obs", 2, "cross-fluid.png")]

for demo, index, name in FIGURES:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, demo)
        subprocess.run([sys.executable, "-m", "coupledda", "demo", demo, "--output", folder], check=True)
        pictures = re.findall(r'base64,([^"]+)"', (folder / "report.html").read_text(encoding="utf-8"))
    Path(__file__).with_name(name).write_bytes(base64.b64decode(pictures[index]))
