"""Execute the notebooks in place, or check at reduced size that they run."""

from __future__ import annotations

import os
from argparse import ArgumentParser
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from experiments.timing import timed

FOLDER = Path(__file__).parent / "notebooks"

REDUCED = "JAXALP_REDUCED"
"""If this environment variable is set, the notebooks use tiny sizes and are not written back."""


def main(argv: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m experiments.execute", description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    for path in parser.parse_args(argv).notebooks:
        notebook = nbformat.read(path, as_version=4)
        client = NotebookClient(
            notebook, record_timing=False, resources={"metadata": {"path": path.parent}}
        )
        print(f"{path.name}: {timed(client.execute).seconds:.0f} s", flush=True)
        if warned := _warnings(notebook):
            raise SystemExit(f"{path.name} wrote to standard error, and is not saved:\n{warned}")
        if not os.environ.get(REDUCED):
            nbformat.write(notebook, path)


def _warnings(notebook: nbformat.NotebookNode) -> str:
    """They need attention, and would put this machine's paths into the notebook."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


if __name__ == "__main__":
    main()
