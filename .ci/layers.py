"""Check that each module imports only from those that src/lib.rs declares before it."""

import re
import sys
from pathlib import Path


def main() -> None:
    layers = re.findall(r"^(?:pub )?mod (\w+);", Path("src/lib.rs").read_text(), re.MULTILINE)
    faults = []
    for path in sorted(Path("src").rglob("*.rs")):
        layer = path.parts[1].removesuffix(".rs")
        if layer not in layers or path.name == "tests.rs":
            continue
        code = re.sub(r"//.*", "", path.read_text().split("#[cfg(test)]\nmod tests {")[0])
        for name in re.findall(r"\bcrate::(\w+|\{)", code):
            if name not in layers[: layers.index(layer) + 1]:
                faults.append(f"{path}: crate::{name} is not a layer above {layer}")
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
