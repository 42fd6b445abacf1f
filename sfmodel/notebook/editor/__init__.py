"""The editor: a whole song on a piano roll, corrected by mouse."""

from sfmodel.notebook.editor.widget import SongEditor

__all__ = ["SongEditor"]
