"""Directory trees for the clients to copy."""

import hashlib
import random
import shutil
from pathlib import Path

REPOSITORY = Path(__file__).parents[3]
AWKWARD_NAMES = ["with space", "a+b=c", "100%", "(draft) & more", "grüße 🌊"]


def make_source_tree(root: Path):
    """Copies this project's sources, and adds awkward names, an empty file and a large one."""
    for name in ["src", "tests"]:
        shutil.copytree(REPOSITORY / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
    make_awkward_tree(root)


def make_awkward_tree(root: Path):
    for name in AWKWARD_NAMES:
        (root / name).mkdir(parents=True)
        (root / name / f"{name}.txt").write_text(name, encoding="utf-8")
    (root / "empty").touch()
    (root / "large").write_bytes(random.Random(1).randbytes(21_000_000))


def digests(root: Path) -> dict[str, str]:
    files = (path for path in root.rglob("*") if path.is_file())
    return {str(path.relative_to(root)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
