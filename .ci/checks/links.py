"""Checks the links between the repository's Markdown pages, and the pages that other files name."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def prose(page: Path) -> str:
    """The page without its code blocks."""
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page: Path) -> set[str]:
    """The anchors that GitHub gives the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def links(file: Path) -> Iterator[tuple[Path, str]]:
    """Each local target of the file, with its anchor or an empty string."""
    if file.suffix == ".md":
        for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(file)):
            yield (file.parent / path if path else file), anchor
    text = file.read_text(errors="replace")
    for path, anchor in re.findall(r"\b(docs/[\w-]+\.md)#?([\w-]*)", text):
        yield Path(path), anchor


def main() -> int:
    names = subprocess.check_output(["git", "ls-files"], text=True).splitlines()
    broken = {
        f"{name}: broken link to {target}{anchor and '#'}{anchor}"
        for name in names
        for target, anchor in links(Path(name))
        if not target.exists() or (anchor and anchor not in anchors(target))
    }
    print("\n".join(sorted(broken)) or "ok: every link to a page works")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
