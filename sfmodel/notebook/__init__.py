"""What a person sees in a notebook: plots, players and explorers. It needs the extra `notebooks`."""

from sfmodel.notebook.parameters import check_parameters
from sfmodel.notebook.players import listen, with_melody
from sfmodel.notebook.style import figure, say, setup, table

__all__ = ["check_parameters", "figure", "listen", "say", "setup", "table", "with_melody"]
