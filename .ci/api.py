"""List the public interface: the library's from rustdoc's pages, and the program's from its help.

Lines that api.txt has keep their places for as long as they hold, so that it only ever grows.

usage: python .ci/api.py PROGRAM [--write]
"""

import html
import io
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

DOC = Path(os.environ.get("CARGO_TARGET_DIR", "target"), "doc")
PAGES = DOC / "vcycle"
PARTS = r'<pre class="rust item-decl">(.*?)</pre>|<h([34]) class="code-header">(.*?)</h\2>'
IMPLS = r'<h3 class="code-header">(.*?)</h3>'
LINKS = r'title="(?:struct|enum|union|trait|type) (\w+)::(?:\w+::)*(\w+)"'


def dependencies() -> dict[str, str]:
    """Each other crate, with the part of its version that compatible releases share."""
    packages = tomllib.loads(Path("Cargo.lock").read_text())["package"]
    direct = next(package["dependencies"] for package in packages if package["name"] == "vcycle")
    # Of two versions of a crate, the one that we depend on comes last, and counts.
    packages.sort(key=lambda package: f"{package['name']} {package['version']}" in direct)
    return {
        package["name"].replace("-", "_"): re.sub(r"^((0\.)*\d+).*", r"\1", package["version"])
        for package in packages
        if "source" in package
    }


@contextmanager
def documented(crates: list[str]) -> Iterator[None]:
    """Has rustdoc write the pages. It names the crate of a type only if that crate has a folder."""
    folders = [DOC / crate for crate in crates if not (DOC / crate).exists()]
    shutil.rmtree(PAGES, ignore_errors=True)
    for folder in folders:
        folder.mkdir(parents=True)
    try:
        command = "cargo doc --quiet --locked --no-deps --all-features -p vcycle -p unify"
        subprocess.run(command.split(), check=True)
        yield
    finally:
        # The pages link to those empty folders, so nobody should read them.
        for folder in [*folders, PAGES]:
            shutil.rmtree(folder, ignore_errors=True)


def plain(markup: str) -> str:
    text = re.sub(r"<summary.*?</summary>", "", markup).replace('<div class="where">', " ")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", text)).replace("ⓘ", "").split())


def sections(page: Path) -> tuple[str, str]:
    """What the source declares, and the traits that the compiler implements of itself."""
    text = re.split(r'id="(?:blanket-implementations|implementors)"', page.read_text())[0]
    declared, _, automatic = text.partition('id="synthetic-implementations"')
    return declared, automatic


def list_page(page: Path) -> None:
    text, automatic = sections(page)
    own, _, traits = text.partition('id="trait-implementations"')
    parts = re.findall(PARTS, own, re.DOTALL)
    if not parts:
        return
    print(page.relative_to(PAGES).with_suffix("").as_posix())
    methods = parts[1:] if not page.name.startswith("trait.") else []
    for declaration, _, header in [parts[0], *methods]:
        print(" ", plain(declaration or header))
    for header in sorted(map(plain, re.findall(IMPLS, traits, re.DOTALL))):
        if "StructuralPartialEq" not in header:
            print(" ", header)
    for header in map(plain, re.findall(IMPLS, automatic, re.DOTALL)):
        if re.search(r" (Send|Sync) for ", header):
            # The order of these bounds follows that of private fields.
            print(" ", header.replace("Sync + Send", "Send + Sync"))


def list_foreign(pages: list[Path], versions: dict[str, str]) -> None:
    parts = [part for page in pages for part in re.findall(PARTS, sections(page)[0], re.DOTALL)]
    links = {link for part in parts for link in re.findall(LINKS, "".join(part))}
    for crate in sorted({crate for crate, _ in links} & versions.keys()):
        print("crate", crate, versions[crate])
        for name in sorted(name for owner, name in links if owner == crate):
            print(" ", name)


def list_all() -> None:
    versions = dependencies()
    with documented(list(versions)):
        pages = sorted(PAGES.rglob("*.*.html"))
        for page in pages:
            list_page(page)
        list_foreign(pages, versions)
    for command in "solve mesh reproduce verify lwd saw completions".split():
        text = subprocess.check_output([sys.argv[1], command, "-h"], text=True)
        print("vcycle", command)
        for flag in re.findall(r"^ +(?:-\w, )?(--[\w-]+(?: <\S+>)?|<\w+>)", text, re.MULTILINE):
            print(" ", flag)


def by_item(listing: str) -> dict[str, list[str]]:
    items = (item.splitlines() for item in re.split(r"\n(?=\S)", listing))
    return {lines[0]: lines[1:] for lines in items}


def still_holds(old: str, lines: list[str]) -> bool:
    """A declaration that is not exhaustive may gain members."""
    words = iter(lines[0].split() if lines and "non_exhaustive]pub" in old else [])
    return old in lines or all(word in words for word in old.split())


def main() -> None:
    with redirect_stdout(io.StringIO()) as current:
        list_all()
    stored, text = by_item(Path("api.txt").read_text()), ""
    for item, lines in by_item(current.getvalue()).items():
        kept = [line for line in stored.get(item, []) if still_holds(line, lines)]
        text += "\n".join([item, *kept, *(line for line in lines if line not in kept)]) + "\n"
    if "--write" in sys.argv:
        Path("api.txt").write_text(text)
    else:
        print(text, end="")


if __name__ == "__main__":
    main()
