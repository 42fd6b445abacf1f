import json
import subprocess
import sys
import time

import pandas as pd
import pytest

from sfmodel import InputError, tune
from sfmodel.datasets.clips import from_song
from sfmodel.datasets.loaders import load_dataset
from sfmodel.datasets.singers import singer_songs
from sfmodel.evaluation.metrics import summarise
from sfmodel.evaluation.runner import evaluate
from sfmodel.evaluation.singers import cross_validate
from sfmodel.evaluation.sweep import held_out, sweep
from sfmodel.melody import stages
from sfmodel.synthesis import make_song

GRID = {"R": [2, 8], "beta": [0, 5, 50]}
SEARCH = {"R": (2, 8), "beta": (0.1, 30.0), "iterations": 2, "trials": 2, "cache": False}
OTHER_TASKS = [
    (load_dataset("synthetic")[:1], {"task": "separation", "window": [0.03, 0.1]}),
    (
        [song for song in singer_songs() if song.singer in ("bass", "soprano") and song.fold < 3],
        {"task": "singer", "gaussians": [1, 2]},
    ),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("songs")
    for seed in range(3):
        song = from_song(make_song(seed, duration=3))
        song.mix.save(folder / f"{seed}.wav")
        song.melody.save(folder / f"{seed}.csv")
    (folder / "1.wav").write_text("damaged")
    return folder


@pytest.fixture
def fits(monkeypatch):
    """Records each fit, and is interrupted at the one whose number is in `fits.stop`."""

    def counted(*args, **options):
        if len(counted.done) == counted.stop:
            raise KeyboardInterrupt
        counted.done.append(args[1].R)
        return fit(*args, **options)

    fit, counted.done, counted.stop = stages.fit, [], None
    monkeypatch.setattr(stages, "fit", counted)
    return counted


def test_beta_reuses_the_fit_and_a_bad_clip_ends_nothing(folder, fits):
    table = sweep(folder, **GRID, cache=False, jobs=1)
    assert fits.done == [2, 8, 2, 8] and len(table) == 18
    assert set(table["clip"][table.error != ""]) == {"1"}
    one = table.query("R == 8 and beta == 50").OA.reset_index(drop=True)
    pd.testing.assert_series_equal(one, evaluate(folder, R=8, beta=50, jobs=1).OA)


def test_an_interrupted_sweep_resumes_and_a_damaged_entry_is_recomputed(folder, fits, tmp_path):
    fits.stop = 3
    with pytest.raises(KeyboardInterrupt):
        sweep(folder, **GRID, cache=tmp_path, jobs=1)
    fits.stop = None
    resumed = sweep(folder, **GRID, cache=tmp_path, jobs=1)
    assert len(fits.done) == 4
    next(tmp_path.iterdir()).write_bytes(b"PK")
    pd.testing.assert_frame_equal(sweep(folder, **GRID, cache=tmp_path, jobs=1), resumed)
    assert len(fits.done) == 5
    pd.testing.assert_frame_equal(sweep(folder, **GRID, cache=False, jobs=1), resumed)


def test_the_best_setting_is_scored_on_other_clips():
    rows = [
        (clip, "m", 1, R, 3.0, 90.0 if (clip in "ac") == (R == 1) else 60.0)
        for clip in "abcd"
        for R in (1, 2)
    ]
    found = held_out(pd.DataFrame(rows, columns=["clip", "method", "K", "R", "beta", "OA"]))
    assert found[["R", "chosen on", "scored on others"]].to_numpy().tolist() == [[1, 90, 60], [2, 90, 60]]


@pytest.mark.parametrize("grid", [{"K": []}, {"R": range(500), "seed": range(500)}, {"beta": [1, -1]}])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(InputError):
        sweep("synthetic", **grid)


def test_on_a_dask_cluster(folder, tmp_path, fits):
    from distributed import Client

    def start(program, *arguments):
        common = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            file,
        ]
        return subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{program}", *common, *arguments], cwd=tmp_path
        )

    file = tmp_path / "scheduler.json"
    processes = [start("dask_scheduler", "--port", "0")]
    try:
        while processes[0].poll() is None and not (file.exists() and file.read_text().rstrip().endswith("}")):
            time.sleep(0.1)
        processes += [start("dask_worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            remote = sweep(folder, **GRID, cache=False, scheduler=address)
            others = [sweep(data, **grid, cache=False, scheduler=address) for data, grid in OTHER_TASKS]
            found = tune(load_dataset("synthetic")[:3], **SEARCH, scheduler=address)
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert fits.done == []
    pd.testing.assert_frame_equal(remote, sweep(folder, **GRID, cache=False, jobs=1))
    pd.testing.assert_frame_equal(found.trials, tune(load_dataset("synthetic")[:3], **SEARCH, jobs=1).trials)
    for table, (data, grid) in zip(others, OTHER_TASKS, strict=True):
        pd.testing.assert_frame_equal(table, sweep(data, **grid, cache=False, jobs=1))


def test_any_setting_of_any_task_is_swept(tmp_path):
    (clips, grid), (songs, singer_grid) = OTHER_TASKS
    for _ in ("computed", "from the cache"):
        table = sweep(clips, **grid, cache=tmp_path, jobs=1)
        assert table.SDR[1] == evaluate(clips, task="separation", window=0.1).SDR[0] != table.SDR[0]
        table = sweep(songs, **singer_grid, cache=tmp_path, jobs=1)
        right = cross_validate(songs, ["v-sep-uncrt"], gaussians=2).eval("answer == singer")
        assert table.query("gaussians == 2").segments.mean() == pytest.approx(100 * right.mean())
    assert set(held_out(table, "segments").gaussians) <= {1, 2}


def test_own_methods_measures_and_clips_share_our_table(song, tmp_path):
    def detuned(mix, cents=0):
        return song.melody.times, song.melody.signed_f0 * 2 ** (cents / 1200)

    measures = {"frames": lambda melody, recording: len(melody.times)}
    table = evaluate({"mine": song}, ["simm", detuned, lambda mix: 1 / 0], measures=measures, R=5)
    assert table.RPA[0] > 50 and table.OA[1] == 100 and table.error[2].startswith("ZeroDivisionError")
    assert summarise(table).frames["detuned"] == len(song.melody.times)
    assert sweep({"mine": song}, method=detuned, cents=[40, 60], cache=tmp_path).RPA.tolist() == [100, 0]
    assert not list(tmp_path.iterdir())
    assert evaluate({"mine": song}, lambda mix: mix.samples, task="separation").NSDR[0] == pytest.approx(
        0, abs=1e-3
    )
    with pytest.raises(InputError, match="no keyword 'cent'"):
        evaluate({"mine": song}, detuned, cent=3)
