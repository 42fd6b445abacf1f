import os
import subprocess
import sys

PLAIN = "import librosa, numpy; assert librosa.util.localmax(numpy.array([0.0, 1, 0])).tolist() == [0, 1, 0]"
OURS = f"""
from sfmodel.runtime.compiled import safe_caches
with safe_caches():
    from librosa.util import localmax
import numba; numba.njit(lambda: 0)()  # numba numbers its functions, so the next gets another name
{PLAIN}
"""


def test_librosa_works_by_turns_with_and_without_us(tmp_path):
    """They share numba's cache. If a kernel and its wrapper came from different runs, Python would crash."""
    for code in (PLAIN, OURS, OURS, PLAIN):
        subprocess.run(
            [sys.executable, "-c", code], check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        )
