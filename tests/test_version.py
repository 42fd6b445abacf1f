"""The package, the command and the citation file give one version."""

import re

import pytest
import yaml

import sfmodel
from sfmodel.cli import main


def test_the_versions_agree(checkout, capsys):
    citation = yaml.safe_load((checkout / "CITATION.cff").read_text(encoding="utf-8"))
    with pytest.raises(SystemExit):
        main(["--version"])
    assert re.fullmatch(r"\d+\.\d+\.\d+", sfmodel.__version__)
    assert capsys.readouterr().out == f"sfmodel {sfmodel.__version__}\n"
    assert citation["version"] == sfmodel.__version__


def test_the_citation_has_the_required_keys_and_the_three_papers(checkout):
    citation = yaml.safe_load((checkout / "CITATION.cff").read_text(encoding="utf-8"))
    assert {"cff-version", "message", "title", "authors"} <= citation.keys()
    papers = [(paper["authors"][0]["family-names"], paper["year"]) for paper in citation["references"]]
    assert papers == [("Durrieu", 2008), ("Durrieu", 2009), ("Lagrange", 2012)]
