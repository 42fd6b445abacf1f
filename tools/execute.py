"""Execute the notebooks with papermill.

`python tools/execute.py` puts them, and their HTML, into build/notebooks. With `--commit` it renews the
outputs of the notebooks themselves, with stills in place of sliders. Names after that choose notebooks.
With `--paper DIR` it makes the papers' figures and tables in that folder, and compiles them into paper.pdf.
It recomputes the papers' tables from the recordings that it finds, unless `--stored` is given too.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import nbformat
import papermill
from nbconvert import HTMLExporter

CHECKOUT = Path(__file__).parents[1]
BUILD = CHECKOUT / "build" / "notebooks"
_KEPT = ("tags", "jupyter", "mystnb")


def execute(source: Path, **parameters: object) -> nbformat.NotebookNode:
    """Run a notebook in the build folder, where whatever it writes stays out of git."""
    BUILD.mkdir(parents=True, exist_ok=True)
    options = {"progress_bar": False, "request_save_on_cell_execute": False}
    options["execution_timeout"] = 4 * 3600 if parameters else 600
    papermill.execute_notebook(source, BUILD / source.name, parameters, cwd=BUILD, **options)
    return nbformat.read(BUILD / source.name, 4)


def strip(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Drop what differs from run to run, and what only a live kernel can show."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        cell.metadata = {key: cell.metadata[key] for key in _KEPT if cell.metadata.get(key)}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    return notebook


def paper(folder: Path, recompute: bool = True) -> None:
    """Make the figures and tables, say where each came from, and compile them into one PDF."""
    from sfmodel.notebook.document import MissingTeX, compile_document
    from sfmodel.notebook.export import read_manifest
    from sfmodel.runtime.errors import InputError

    print("Making the figures and tables.", flush=True)
    if recompute:
        print("With the recordings, this takes about 25 minutes of processor time.", flush=True)
    if os.environ.get(
        "SFMODEL_DATA"
    ):  # the notebook runs in another folder, where a relative path finds nothing
        os.environ["SFMODEL_DATA"] = str(Path(os.environ["SFMODEL_DATA"]).expanduser().resolve())
    notebook = CHECKOUT / "notebooks" / "10-paper-figures.ipynb"
    execute(notebook, output=str(folder.resolve()), recompute=recompute)
    manifest = read_manifest(folder)
    for name, facts in manifest["made"].items():
        print(f"Made {name} ({facts['source']})")
    for what, reason in manifest["skipped"].items():
        print(f"Skipped {what}. {reason}")
    print(f"The files are in {folder}")
    try:
        print(
            f"Open {compile_document(folder, 'Source/filter models of the singing voice: figures and tables')}"
        )
    except MissingTeX as error:
        print(error)
    except InputError as error:
        sys.exit(str(error))


def main() -> None:
    """Execute each notebook in turn, and stop at the first error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", action="store_true")
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--paper", type=Path, metavar="DIR")
    parser.add_argument("--stored", action="store_true", help="with --paper, use the stored runs alone")
    options = parser.parse_args()
    if options.stored and not options.paper:
        parser.error("--stored needs --paper DIR")
    if options.paper:
        return paper(options.paper, recompute=not options.stored)
    if options.commit:
        os.environ["SFMODEL_STILLS"] = "1"
    for source in sorted((CHECKOUT / "notebooks").glob("*.ipynb")):
        if source.name.startswith(tuple(options.names)):
            start = time.perf_counter()
            notebook = strip(execute(source))
            html = HTMLExporter().from_notebook_node(notebook)[0]
            (BUILD / f"{source.stem}.html").write_text(html.replace('.ipynb"', '.html"'), encoding="utf-8")
            if options.commit:
                nbformat.write(notebook, source)
            print(f"{source.name}: {time.perf_counter() - start:.0f} s", flush=True)
    print(f"Open {BUILD / '00-index.html'}")


if __name__ == "__main__":
    main()
