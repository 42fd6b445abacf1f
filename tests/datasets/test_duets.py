import numpy as np
import pytest

import sfmodel
from sfmodel.datasets.catalogue import MissingData
from sfmodel.datasets.duets import load_duets


def test_a_folder_of_duets(song, tmp_path):
    with pytest.raises(MissingData, match="more/duets"):
        load_duets(tmp_path)
    piece = tmp_path / "more" / "duets" / "piece"
    piece.mkdir(parents=True)
    song.voice.save(piece / "voice1.wav")
    song.melody.save(piece / "voice1.csv")
    with pytest.raises(sfmodel.InputError, match="no duet"):
        load_duets(tmp_path)
    song.accompaniment.save(piece / "voice2.wav")
    (piece / "voice2.csv").write_text("time,hz\n0,0\n0.01,100\n0.02,100\n")
    (duet,) = load_duets(tmp_path)
    np.testing.assert_allclose(duet.mix.samples, song.mix.samples, atol=1e-6)
    assert duet.name == "piece" and duet.melodies[1].f0[1] == 100
