"""Follow the README and the tutorials, and put the pictures that they make into docs/images.

python scripts/make_pictures.py [PAGE...]

It prints each command's output, to compare with what the pages quote. It needs Chromium, and Debian's
python3-qgis. The pictures of the paper's study come from paper_study.py.
"""

import argparse
import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from manual_examples import ROOT, copy_samples, follow

IMAGES = ROOT / "docs" / "images"
SYSTEM_PYTHON = "/usr/bin/python3"  # the one that QGIS is built for
SCREEN = {"width": 1280, "height": 1450}
# Each picture shows a file as it is when a page's commands first make it.
PICTURES = {
    "README.md": {"deployment.png": "runs/day/report.html"},
    "docs/tutorials/instances.md": {
        "trace-inputs.png": "trace.png",
        "comparison-fronts.png": "runs/comparison/fronts.png",
    },
    "docs/tutorials/plan-a-region.md": {
        "berlin-inputs.png": "berlin.png",
        "berlin-map.png": "runs/berlin/windows/0800-0815/map.png",
        "report.png": "runs/berlin/report.html",
    },
    "docs/tutorials/gis.md": {"qgis.png": "exports/morning.gpkg"},
    "docs/tutorials/buying.md": {"town-inputs.png": "town.png", "town-map.png": "runs/town/map.png"},
}


def photograph(report: Path, picture: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport=SCREEN)
        page.goto(report.resolve().as_uri())
        page.wait_for_timeout(3000)
        page.screenshot(path=picture)


def save(source: Path, picture: Path) -> None:
    if source.suffix == ".html":
        photograph(source, picture)
        return
    if source.suffix == ".gpkg":
        subprocess.run([SYSTEM_PYTHON, "-I", ROOT / "scripts/render_qgis.py", source, picture], check=True)
    else:
        shutil.copyfile(source, picture)
    # A palette makes a map a third of the size. A report would lose its pale backgrounds.
    Image.open(picture).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(picture, optimize=True)


def make(page: str) -> None:
    wanted = dict(PICTURES[page])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        copy_samples(Path(folder))
        for command, printed in follow([ROOT / page], {}):
            print(f"$ {command}\n{printed}")
            for name in [name for name, source in wanted.items() if Path(source).exists()]:
                save(Path(wanted.pop(name)), IMAGES / name)
    if wanted:
        raise SystemExit(f"{page} did not make {', '.join(wanted.values())}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"any of {', '.join(PICTURES)}")
    for page in parser.parse_args().pages or PICTURES:
        make(page)
