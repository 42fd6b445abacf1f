"""The answers for one recording: for each segment, for the song, and over time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sfmodel.melody.viterbi import viterbi
from sfmodel.runtime.errors import check_choice

SEGMENT = 10.0  # seconds
SUNG = 0.15  # the share of a segment that must be voiced for it to count as sung
SWITCH = 40.0  # the log-likelihood that a change of singer must earn
PAUSE = 2.0  # seconds of rest that end a turn


@dataclass(frozen=True, eq=False)
class Identification:
    """How well each singer's model explains each frame of a recording.

    >>> times = np.arange(200) / 10
    >>> found = Identification(("A", "B"), times, 1.0 * np.array([times < 10, times >= 10]), times >= 0, times >= 0)
    >>> found.segments.singer.tolist()
    ['A', 'B']
    """

    singers: tuple[str, ...]
    times: np.ndarray
    """(N,): seconds."""
    log_likelihoods: np.ndarray
    """(singers, N), and 0 in frames that do not count."""
    counted: np.ndarray
    """(N,): the frames that count."""
    sung: np.ndarray
    """(N,): the frames in which the melody is voiced."""

    @property
    def scores(self) -> dict[str, float]:
        """Each singer's mean log-likelihood of a frame, the best first. Only differences mean anything."""
        means = self.log_likelihoods.sum(axis=1) / max(self.counted.sum(), 1)
        return {self.singers[i]: float(means[i]) for i in np.argsort(-means, kind="stable")}

    @property
    def segments(self) -> pd.DataFrame:
        """`start`, `stop`, `sung` and the best `singer` of each 10 s. A remainder under 5 s joins the last."""
        count = max(1, round(self.times[-1] / SEGMENT))
        index = np.minimum(self.times // SEGMENT, count - 1).astype(int)
        best = np.argmax([np.bincount(index, row) for row in self.log_likelihoods], axis=0)
        heard = np.bincount(index, self.counted) > 0
        names = [self.singers[i] if any_frames else None for i, any_frames in zip(best, heard, strict=True)]
        starts = np.arange(count) * SEGMENT
        return pd.DataFrame(
            {
                "start": starts,
                "stop": [*starts[1:], self.times[-1]],
                "sung": heard & (np.bincount(index, self.sung) >= SUNG * np.bincount(index)),
                "singer": pd.Series(names, dtype=object),
            }
        )

    def vote(self, segments: str = "sung") -> str | None:
        """The majority of the `"sung"` segments or of `"all"`; `None` if none is sung. Scores break a tie."""
        check_choice("segments", segments, ("sung", "all"))
        table = self.segments
        if not table.sung.any():
            return None
        votes = list(table.singer[table.sung] if segments == "sung" else table.singer)
        return max(self.scores, key=votes.count)

    def timeline(self) -> pd.DataFrame:
        """Who sings when: the `start`, `stop` and `singer` of each turn. Singers are taken to alternate."""
        frames, turns = np.flatnonzero(self.sung & self.counted), []
        if len(frames) and self.vote() is not None:
            scores, times = self.log_likelihoods[:, frames], self.times[frames]
            evidence = np.maximum(scores - scores.max(axis=0), -2)  # no one frame outweighs its neighbours
            best = viterbi(evidence, 1, SWITCH, rounded=False, leap=1)
            cuts = np.flatnonzero((np.diff(best) != 0) | (np.diff(times) > PAUSE)) + 1
            for span, who in zip(np.split(times, cuts), np.split(best, cuts), strict=True):
                turns.append((span[0], span[-1], self.singers[who[0]]))
        return pd.DataFrame(
            [turn for turn in turns if turn[1] - turn[0] > 0.3], columns=["start", "stop", "singer"]
        )
