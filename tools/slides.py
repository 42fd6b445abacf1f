"""Make reveal.js slides for each lesson, from its notebook's committed text and outputs.

`python tools/slides.py` puts them into build/slides. A slide shows a passage's opening sentence and its equations,
or one figure. The whole passage becomes the speaker's notes.
"""

import argparse
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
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
.reveal .jp-RenderedImage img { display: block; margin: auto; height: auto; max-height: 440px; width: auto }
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


@dataclass
class Slide:
    """One slide: a section's heading over some text and at most one figure, and the speaker's notes."""

    heading: str
    cells: list[NotebookNode] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_figure: bool = False
    is_full: bool = False


def lesson_slides(notebook: NotebookNode) -> list[Slide]:
    """The slides after the title. A figure shares its slide with a short sentence before it, and one after it."""
    found: list[Slide] = []
    heading = notebook.cells[0].source.split("\n")[0].replace("# ", "## ")

    def slide_for(*, figure: bool, is_long: bool) -> Slide:
        last = found[-1] if found else None
        if last is None or last.heading != heading or last.is_full or is_long or (figure and last.has_figure):
            found.append(Slide(heading))
        slide = found[-1]
        slide.has_figure |= figure
        slide.is_full = is_long or len(slide.cells) == 2
        return slide

    for cell in notebook.cells[1:]:
        if cell.cell_type == "code":
            for output in pictures_and_sounds(cell) if heading != "## Exercises" else ():
                slide_for(figure=True, is_long=False).cells.append(new_code_cell(outputs=[output]))
            continue
        for part in re.split(r"^(?=##+ )", cell.source, flags=re.M):
            title, passage = "", part
            if part.startswith("##"):
                title, _, passage = part.partition("\n")
            if title.startswith("## "):
                heading = title
            if heading == "## Further reading" or (heading == "## Exercises" and "Assignment" not in title):
                continue
            texts = [passage] if heading == "## Summary" else points(passage)
            for text in filter(str.strip, texts):
                slide = slide_for(
                    figure=False, is_long="$$" in text or "**Predict" in text or len(text) > 200
                )
                slide.cells.append(new_markdown_cell(text))
                slide.notes.append(passage)
    return found


def slides(notebook: NotebookNode) -> NotebookNode:
    """A notebook of slides. Each section of the lesson is a column of them."""
    opening = notebook.cells[0].source
    title, question = opening.split("\n\n")[:2]
    cells = []

    def add(cell: NotebookNode, kind: str) -> None:
        cell.metadata["slideshow"] = {"slide_type": kind}
        cells.append(cell)

    previous = ""
    for slide in [Slide(title, [new_markdown_cell(question)], [opening]), *lesson_slides(notebook)]:
        add(new_markdown_cell(slide.heading), "subslide" if slide.heading == previous else "slide")
        for cell in slide.cells:
            add(cell, "-")
        add(new_markdown_cell("\n\n".join(slide.notes)), "notes")
        previous = slide.heading
    return new_notebook(cells=cells, metadata={**notebook.metadata, "title": title.removeprefix("# ")})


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
