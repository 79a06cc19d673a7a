"""Following the manual's examples as a reader would, for the tests and for its pictures."""

import re
import shlex
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from typer.testing import CliRunner

from fogplan.cli import app

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"^```(\w*)\n((?s:.*?))^```|^    (fogplan .*)", re.MULTILINE)


def examples(page: Path) -> Iterator[tuple[str, str]]:
    """Each fenced block and each indented command, with its language."""
    for block in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        yield block[1] or "sh", block[2] or block[3]


def copy_samples(folder: Path) -> None:
    """The files of a clone that the examples read."""
    for name in ("sumo_scenarios", "traces"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("downloads"))


def commands(block: str) -> Iterator[str]:
    """The `fogplan` lines of a shell block, but for those that need a cluster."""
    for line in block.replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["fogplan"] and "--scheduler" not in words:
            yield shlex.join(words)


def run_command(line: str, added: Mapping[str, str]) -> str:
    """Returns what it prints. `added` has further options for some commands."""
    _, command, *words = shlex.split(line)
    matches = (sorted(map(str, Path().glob(word))) if "[" in word else [] for word in words)
    words = [each for word, found in zip(words, matches, strict=True) for each in found or [word]]
    done = CliRunner().invoke(app, [command, *words, *added.get(command, "").split()], catch_exceptions=False)
    if done.exit_code or not done.stdout:
        raise RuntimeError(f"{line}\n{done.output}")
    return done.stdout


def follow(
    pages: Iterable[Path], added: Mapping[str, str], done: Iterable[str] = ()
) -> Iterator[tuple[str, str]]:
    """Run the pages' examples in the working folder, and yield each command with what it printed.

    A `toml` block that begins with `# NAME.toml` is saved under that name. No command is run twice.
    """
    seen = set(done)
    for language, block in (example for page in pages for example in examples(page)):
        if language == "python":
            exec(block, {})
        elif language == "toml" and (name := re.match(r"# ([\w-]+\.toml)\n", block)):
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language in ("sh", "bash"):
            for line in commands(block):
                if line not in seen:
                    seen.add(line)
                    yield line, run_command(line, added)
