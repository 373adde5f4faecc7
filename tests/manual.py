"""Runs the manual's `sh` blocks, beside the files that its blocks name in their first line.

usage: python tests/manual.py PROGRAM. Commands that take minutes stand in `text` blocks.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PATH = f"{Path(sys.argv[1]).resolve().parent}{os.pathsep}{os.environ['PATH']}"

count = 0
for page in sorted((ROOT / "docs").glob("*.md")):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "examples").symlink_to(ROOT / "examples")
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
            if name := re.match(r"(?:#|//) (\w+\.\w+)\n", block):
                (Path(folder) / name[1]).write_text(block)
                if page.name.startswith("tutorial"):
                    assert (ROOT / "examples/tutorial" / name[1]).read_text() == block, name[1]
            elif language == "sh":
                count += 1
                subprocess.run(
                    ["sh", "-ec", block],
                    cwd=folder,
                    env=os.environ | {"PATH": PATH},
                    stdout=subprocess.DEVNULL,
                    check=True,
                )
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), f"{page.name} links to {target}"
assert count >= 8, f"only {count} blocks ran"
