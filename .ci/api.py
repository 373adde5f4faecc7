"""List the public interface: the library's from rustdoc's pages, and the program's from its help.

usage: python .ci/api.py PROGRAM > api.txt, after cargo doc --no-deps --all-features
"""

import html
import re
import subprocess
import sys
from pathlib import Path

PAGES = Path("target/doc/vcycle")
PARTS = r'<pre class="rust item-decl">(.*?)</pre>|<h([34]) class="code-header">(.*?)</h\2>'


def plain(markup: str) -> str:
    text = re.sub(r"<summary.*?</summary>", "", markup).replace('<div class="where">', " ")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", text)).replace("ⓘ", "").split())


def list_page(page: Path) -> None:
    text = re.split(r'id="(?:synthetic-implementations|implementors)"', page.read_text())[0]
    own, _, traits = text.partition('id="trait-implementations"')
    parts = re.findall(PARTS, own, re.DOTALL)
    if not parts:
        return
    print(page.relative_to(PAGES).with_suffix("").as_posix())
    methods = parts[1:] if not page.name.startswith("trait.") else []
    for declaration, _, header in [parts[0], *methods]:
        print(" ", plain(declaration or header))
    for header in sorted(
        map(plain, re.findall(r'<h3 class="code-header">(.*?)</h3>', traits, re.DOTALL))
    ):
        if "StructuralPartialEq" not in header:
            print(" ", header)


def main() -> None:
    for page in sorted(PAGES.rglob("*.*.html")):
        list_page(page)
    for command in "solve mesh reproduce verify lwd saw completions".split():
        text = subprocess.check_output([sys.argv[1], command, "-h"], text=True)
        print("vcycle", command)
        for flag in re.findall(r"^ +(?:-\w, )?(--[\w-]+(?: <\S+>)?|<\w+>)", text, re.MULTILINE):
            print(" ", flag)


if __name__ == "__main__":
    main()
