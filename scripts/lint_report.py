"""Lint the script of each report with Deno. Its files share their names, so they are checked as one."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from deno import find_deno_bin

TEMPLATES = Path(__file__).resolve().parents[1] / "pipeline/fogplan/export/report/templates"
GLOBALS = "const { Plotly, document, getComputedStyle } = globalThis;\n"  # which Deno lacks
RULES = "no-undef,no-const-assign,no-self-compare,no-eval,no-throw-literal"  # beside the recommended ones


def script_of(report: str) -> str:
    pages = ((TEMPLATES / name).read_text(encoding="utf-8") for name in ("page.html", f"{report}.html"))
    names = re.findall(r'include "(\w+\.js)"', "".join(pages))
    return GLOBALS + "".join((TEMPLATES / name).read_text(encoding="utf-8") for name in names)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for report in ("plan", "deployment"):
            Path(folder, f"{report}.js").write_text(script_of(report), encoding="utf-8")
        command = [find_deno_bin(), "lint", "--rules-tags=recommended", f"--rules-include={RULES}", folder]
        sys.exit(subprocess.run(command, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"}).returncode)
