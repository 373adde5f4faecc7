"""Check that imports run one way, between the layers and among the files of each folder.

A layer imports only from those that src/lib.rs declares before it. Inside a folder, imports form no
circle; a subfolder counts as one file there. A file imports the file that defines each name it
uses, wherever that name is re-exported. So mod.rs imports what its own code uses, and nothing by
declaring or re-exporting. Methods go with their type: a file of `impl` blocks imports the type, and
calling them imports nothing more. Test modules are exempt.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

Segments = tuple[str, ...]
# For each file of a folder, the files that it imports, each with one of the names that it takes.
Imports = dict[str, dict[str, str]]

LIBRARY, PROGRAM = Path("src/lib.rs"), Path("src/bin/vcycle/main.rs")
PROSE = r"""//[^\n]*|/\*.*?\*/|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'"""
TESTS = r"^#\[cfg\(test\)\]\n(?:pub\S* )?mod \w+(?:;| \{.*?^\})"
INLINE_MODULE = r"^(?:pub\S* )?mod \w+ \{.*?^\}"
DECLARATION = r"^(?:pub\S* )?mod (\w+);"
USE = r"^ *(pub\S* )?use ([^;]+);"


@dataclass
class Module:
    file: Path
    # What each `use` binds, re-exports included.
    names: dict[str, Segments]
    # The paths that the file's own code depends on.
    paths: list[Segments]


def leaves(tree: str) -> Iterator[tuple[str, Segments]]:
    """Each name that a `use` binds, with its path."""
    prefixes: list[Segments] = [()]
    for path, alias, end in re.findall(r"([\w:*$]*)(?: as (\w+))?\s*([{},]|$)", tree):
        segments = prefixes[-1] + tuple(filter(None, path.lstrip("$").split("::")))
        if end == "{":
            prefixes.append(segments)
        elif path:
            segments = segments[:-1] if path == "self" else segments
            yield alias or segments[-1], segments
        if end == "}":
            prefixes.pop()


def read(file: Path, place: Segments = ()) -> dict[Segments, Module]:
    """A module and all those below it, by their paths from the crate's root."""
    flags = re.DOTALL | re.MULTILINE
    code = re.sub(TESTS, "", re.sub(PROSE, "", file.read_text(), flags=flags), flags=flags)
    code = re.sub(
        INLINE_MODULE, lambda m: re.sub(r"(?<!::)super::", "self::", m[0]), code, flags=flags
    )
    modules = {place: Module(file, {}, [])}
    own = modules[place]
    for visibility, tree in re.findall(USE, code, flags):
        for name, path in leaves(tree):
            if path not in ((name,), ("self", name)):
                own.names[name] = path
            if not visibility or name == "*":
                own.paths.append(path)
    body = re.sub(f"{USE}|{DECLARATION}", "", code, flags=flags)
    for text in re.findall(r"(?<!\w)(?<!::)(?<![^.]\.)\w+(?:::\w+)*", body):
        if "::" in text or text in own.names:
            own.paths.append(tuple(text.split("::")))
    is_head = file.stem in ("lib", "main", "mod")
    for name in re.findall(DECLARATION, code, flags):
        child = (file.parent if is_head else file.with_suffix("")) / f"{name}.rs"
        modules |= read(
            child if child.exists() else child.with_suffix("") / "mod.rs", (*place, name)
        )
    return modules


def resolve(modules: dict[Segments, Module], place: Segments, path: Segments) -> Segments:
    """The module that defines what `path` names; for a foreign name, the one that binds it."""
    if not path:
        return place
    head, rest = path[0], path[1:]
    if head in ("crate", "super", "self"):
        return resolve(modules, {"crate": (), "super": place[:-1], "self": place}[head], rest)
    bound = modules[place].names.get(head)
    # A function may be re-exported under the name of its module.
    if (*place, head) in modules and (rest or not bound):
        return resolve(modules, (*place, head), rest)
    if bound and (bound[0] != head or (*place, head) in modules):
        return resolve(modules, place, bound + rest)
    return place


def imports(modules: dict[Segments, Module]) -> dict[Segments, Imports]:
    """The imports inside each folder. Its own file, such as mod.rs, has the empty name."""
    folders: dict[Segments, Imports] = defaultdict(lambda: defaultdict(dict))
    for place, module in modules.items():
        for path in module.paths:
            target = resolve(modules, place, path)
            if target != place:
                depth = next(k for k in range(len(place) + 1) if place[k:][:1] != target[k:][:1])
                user, used = ("".join(end[depth:][:1]) for end in (place, target))
                folders[place[:depth]][user].setdefault(used, path[-1])
    return folders


def trails(graph: Imports, start: str) -> dict[str, list[str]]:
    """The shortest trail of imports to each file that `start` reaches, perhaps itself."""
    found: dict[str, list[str]] = {}
    queue = [[start]]
    for trail in queue:
        for step in sorted(graph.get(trail[-1], {}).keys() - found.keys()):
            found[step] = [*trail, step]
            queue.append(found[step])
    return found


def circles(graph: Imports) -> list[list[str]]:
    """The shortest circle in each set of files that all reach each other."""
    reach = {file: trails(graph, file) for file in graph}
    knots = {
        tuple(sorted(other for other in reach[file] if file in reach.get(other, {})))
        for file in graph
    }
    return [min((reach[file][file] for file in knot), key=len) for knot in sorted(knots) if knot]


def faults(root: Path) -> Iterator[str]:
    modules = read(root)
    folders = imports(modules)
    for place, module in modules.items():
        for path in module.paths:
            if path[-1] == "*" and path[-2].islower() and resolve(modules, place, path) != place:
                yield f"{module.file}: {'::'.join(path)} hides what is imported; list the names"
    if root == LIBRARY:
        layers = [place[0] for place in modules if len(place) == 1]
        for k, layer in enumerate(layers):
            for used, name in folders[()][layer].items():
                if used not in layers[:k]:
                    yield f"{layer} takes {name} from {used or root}, which is not a layer above it"
    for place, graph in sorted(folders.items()):
        head = modules[place].file
        for circle in circles(graph):
            steps = pairwise(circle)
            shown = "".join(f" -> {b or head.name} ({graph[a][b]})" for a, b in steps)
            yield f"{head.parent}: a circle of imports: {circle[0] or head.name}{shown}"


def main() -> None:
    sys.exit("\n".join([*faults(LIBRARY), *faults(PROGRAM)]) or 0)


if __name__ == "__main__":
    main()
