"""Runs benchmarks, and writes each as a page of the docs."""

import argparse
import importlib
from pathlib import Path

from benchmarks.harness import MissingError, Page, machine

PAGES = (
    "denoising",
    "trust",
    "weights",
    "kinds",
    "unforeseen",
    "series",
    "motion",
    "deblurring",
    "blind",
    "deconvolution",
    "uncertainty",
    "measuring",
    "mri",
    "scans",
    "scanner",
    "inpainting",
    "stripes",
    "patterns",
    "large",
    "viewer",
    "forecast",
    "papers",
)


def main() -> None:
    """Run the pages that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("pages", nargs="*", help=f"of {', '.join(PAGES)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of test images and scans")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/results")
    parser.add_argument("--quick", action="store_true", help="leave out the largest sizes")
    parser.add_argument("--only", help="run just this section, and keep the page's others")
    arguments = parser.parse_args()
    if unknown := set(arguments.pages) - set(PAGES):
        parser.error(f"there is no page {unknown.pop()!r}; choose from {', '.join(PAGES)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.pages or PAGES:
        module = importlib.import_module(f"benchmarks.{name}")
        page = Page(arguments.out / f"{name}.md", arguments.data, arguments.quick)
        page.text(f"# {module.__doc__.rstrip('.')}")
        before = page.path.read_text("utf-8").split("\n## ") if page.path.exists() else []
        origin = f"Written by `python -m benchmarks {name} --data DIR` on {machine()}."
        kept = before[0].splitlines()[2] if before and arguments.only else origin
        page.text(kept)
        for section in module.SECTIONS:
            title, _, method = section.__doc__.partition(".\n")
            if arguments.only not in (None, section.__name__):
                page.lines += [f"## {text}" for text in before if text.startswith(f"{title}\n")]
                continue
            page.text(f"## {title}")
            elsewhere = [] if kept == origin else [f"This section was measured on {machine()}."]
            page.text(" ".join([*method.split(), *elsewhere]))
            try:
                section(page)
            except MissingError as missing:
                page.text(f"Not measured: {missing} is missing.")
        page.path.write_text("\n".join(page.lines), encoding="utf-8")


if __name__ == "__main__":
    main()
