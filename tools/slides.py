"""Make reveal.js slides for each lesson, from its notebook's committed text and outputs.

`python tools/slides.py` puts them into build/slides. A slide shows a passage's opening sentence and its equations,
or one figure. The whole passage becomes the speaker's notes.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbconvert import SlidesExporter
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

CHECKOUT = Path(__file__).parents[1]
EQUATIONS_ON_A_SLIDE = 2
STYLE = """<style>
.reveal .jp-RenderedHTMLCommon { font-size: 24px; line-height: 1.4; padding: 0 }
.reveal .jp-RenderedHTMLCommon h2 { font-size: 30px; margin: 0 0 16px; color: #0072B2 }
.reveal .jp-RenderedHTMLCommon table { font-size: 16px }
.reveal .jp-RenderedImage img { display: block; margin: auto; height: auto; max-height: 600px; width: auto }
.reveal .jp-InputPrompt, .reveal .jp-OutputPrompt, .reveal .anchor-link { display: none }
</style>"""


def is_lesson(notebook: NotebookNode) -> bool:
    """A lesson is a notebook that has an assignment."""
    return any("assignment" in cell.metadata.get("tags", ()) for cell in notebook.cells)


def sentences(paragraph: str) -> list[str]:
    """A paragraph's sentences. An abbreviation such as "eq." or an initial ends none."""
    boundary = r"(?<!\beq)(?<!\beqs)(?<!\bal)(?<!\b[A-Z])(?<!\bFig)([.?!]\**) (?=[A-Z*$`\[])"
    return re.sub(boundary, "\\1\0", paragraph.strip()).split("\0")


def points(passage: str) -> Iterator[str]:
    """The text of each slide of a passage: its first sentence, its equations with their lead-ins, and its question."""
    blocks = [
        block.strip()
        for block in re.split(r"(\$\$.*?\$\$)|\n\n", passage, flags=re.S)
        if block and block.strip()
    ]
    shown: list[str] = []
    equations = 0
    for index, block in enumerate(blocks):
        if block.startswith("$$"):
            if equations == EQUATIONS_ON_A_SLIDE:
                yield "\n\n".join(shown)
                shown, equations = [], 0
            lead_in = sentences(blocks[index - 1])[-1] if index else ""
            if lead_in not in shown and not lead_in.startswith("$$"):
                shown.append(lead_in)
            shown.append(block)
            equations += 1
        elif "**Predict" in block:
            shown.append(block[block.index("**Predict") :])
        elif index == 0:
            shown.append(sentences(block)[0])
    if shown:
        yield "\n\n".join(shown)


def pictures_and_sounds(cell: NotebookNode) -> Iterator[NotebookNode]:
    """The outputs that are worth a slide. The stills of an explorer are not."""
    for output in cell.outputs:
        data = output.get("data", {})
        html = data.get("text/html", "")
        if "image/png" in data or "<audio" in html or "<table" in html:
            yield output


def slides(notebook: NotebookNode) -> NotebookNode:
    """A notebook of slides. Each section of the lesson is a column of them."""
    cells = []

    def add(cell: NotebookNode, kind: str) -> None:
        cell.metadata["slideshow"] = {"slide_type": kind}
        cells.append(cell)

    add(new_markdown_cell(notebook.cells[0].source.split("\n\n")[0]), "slide")
    add(new_markdown_cell(notebook.cells[0].source.split("\n\n")[1]), "-")
    add(new_markdown_cell(notebook.cells[0].source), "notes")
    heading, kind = notebook.cells[0].source.split("\n")[0].replace("# ", "## "), "slide"
    for cell in notebook.cells[1:]:
        if cell.cell_type == "code":
            for output in pictures_and_sounds(cell) if heading != "## Exercises" else ():
                add(new_markdown_cell(heading), kind)
                add(new_code_cell(outputs=[output]), "-")
                kind = "subslide"
            continue
        for part in re.split(r"^(?=##+ )", cell.source, flags=re.M):
            title, passage = "", part
            if part.startswith("##"):
                title, _, passage = part.partition("\n")
            if title.startswith("## "):
                heading, kind = title, "slide"
            if heading == "## Further reading" or (heading == "## Exercises" and "Assignment" not in title):
                continue
            texts = [passage] if heading == "## Summary" else points(passage)
            for text in filter(str.strip, texts):
                add(new_markdown_cell(f"{heading}\n\n{text}"), kind)
                add(new_markdown_cell(passage), "notes")
                kind = "subslide"
    title = notebook.cells[0].source.split("\n")[0].removeprefix("# ")
    return new_notebook(cells=cells, metadata={**notebook.metadata, "title": title})


def main() -> None:
    """Write a deck for each lesson."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=CHECKOUT / "build" / "slides", metavar="DIR")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    exporter = SlidesExporter(
        exclude_input=True, reveal_number="c/t", reveal_width="1100", reveal_height="720"
    )
    for path in sorted((CHECKOUT / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        if is_lesson(notebook):
            html = exporter.from_notebook_node(slides(notebook))[0]
            html = html.replace("</head>", f"{STYLE}</head>", 1).replace('.ipynb"', '.html"')
            (folder / f"{path.stem}.html").write_text(html, encoding="utf-8")
            print(folder / f"{path.stem}.html")


if __name__ == "__main__":
    main()
