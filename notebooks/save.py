"""Runs the notebooks on a copy of a demo lake, and saves them with their outputs. `make notebooks` calls this."""

import base64
import io
import os
import shutil
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def save(path: Path, kernel: AsyncKernelManager, folder: Path) -> None:
    """Runs a notebook in `folder`, and saves it without what differs between machines."""
    notebook = nbformat.read(path, 4)
    metadata = dict(notebook.metadata)
    client = NotebookClient(notebook, kernel, record_timing=False, resources={"metadata": {"path": folder}})
    client.execute()
    client.kc.stop_channels()
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data["image/png"] = with_a_palette(output.data["image/png"])
    nbformat.write(notebook, path)


def with_a_palette(png_base64: str) -> str:
    """Shrinks a picture by keeping 256 of its colours."""
    picture, smaller = Image.open(io.BytesIO(base64.b64decode(png_base64))), io.BytesIO()
    picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller, "PNG", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("lake", type=Path, help="a lake that `vartti demo` made")
    lake = parser.parse_args().lake
    os.environ.pop("VARTTI_LAKE", None)  # it may name a real lake, whose data must not be saved here
    with TemporaryDirectory() as scratch:
        # The notebooks look for ../demo/lake. It is a copy, since one of them makes a draft.
        shutil.copytree(lake, Path(scratch, "demo", "lake"))
        (folder := Path(scratch, "notebooks")).mkdir()
        kernel = AsyncKernelManager()  # one for all, so that Spark starts once
        try:
            for path in NOTEBOOKS:
                save(path, kernel, folder)
                print(f"Saved {path.name}: {path.stat().st_size // 1000} kB", flush=True)
        finally:
            if kernel.has_kernel:
                run_sync(kernel.shutdown_kernel)()


if __name__ == "__main__":
    main()
