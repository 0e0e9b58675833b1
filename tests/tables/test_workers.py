"""Real process pools and a real Dask cluster, on this machine."""

import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

import exactsar as es
from exactsar.base import parallel

pytestmark = pytest.mark.slow
WEIGHTS = {"a": es.families.groups([2, 3, 4]), "b": es.families.path(4)}
GRID = (WEIGHTS, [0, 0.3], "-0.5:0.5:0.5")


class Fatal:
    """An executor whose worker exits on reaching one task, once the earlier ones are done."""

    def __init__(self, executor, number):
        self.executor, self.number, self.futures = executor, number, []

    def submit(self, function, task):
        if len(self.futures) == self.number:
            for future in self.futures:
                future.result()
            function, task = os._exit, 1
        self.futures.append(self.executor.submit(function, task))
        return self.futures[-1]


def check_results_and_death(executor, folder):
    expected = es.table(*GRID, digits=30)
    assert es.table(*GRID, digits=30, executor=executor) == expected
    with pytest.raises(es.InputError, match="In the row"):
        es.table(*GRID, method="closed-form", executor=executor)
    with pytest.raises(es.WorkerError, match="worker died.*3 finished row.*t.csv.partial"):
        es.table(*GRID, digits=30, executor=Fatal(executor, 3), output=folder / "t.csv")
    lines = (folder / "t.csv.partial").read_text().splitlines()
    assert lines == expected.render("csv").splitlines()[:4]
    assert not (folder / "t.csv").exists()


def test_a_process_pool(tmp_path):
    with parallel.workers(2) as pool:
        check_results_and_death(pool, tmp_path)
    assert not multiprocessing.active_children()


def test_a_dask_cluster(dask_executor, tmp_path):
    check_results_and_death(dask_executor, tmp_path)


def test_only_a_bounded_number_of_tasks_is_drawn():
    tasks = itertools.count()
    with ThreadPoolExecutor(2) as pool:
        results = parallel.ordered_map(str, tasks, executor=pool)
        assert list(itertools.islice(results, 3)) == ["0", "1", "2"]
        results.close()
    assert next(tasks) <= parallel.LOOK_AHEAD + 3


def test_something_that_is_no_executor_is_refused():
    with pytest.raises(es.InputError, match="get_executor"):
        es.table(*GRID, executor=4)


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent to a process group")
def test_ctrl_c_keeps_the_rows_and_the_old_file(tmp_path):
    path, partial = tmp_path / "t.csv", tmp_path / "t.csv.partial"
    path.write_text("old")
    words = f"table --groups 2,3,4 --lam 0 --z 0:1:0.00002 --digits 99 --jobs 2 --output {path}"
    with subprocess.Popen(
        [sys.executable, "-m", "exactsar", *words.split()],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (partial.exists() and partial.stat().st_size > 300):
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate()[1].splitlines()
    assert (process.returncode, path.read_text()) == (130, "old")
    assert len(errors) == 2 and str(partial) in errors[0] and "interrupted" in errors[1]
    assert all(len(line) > 100 for line in partial.read_text().splitlines()[1:])


def test_windows_gets_at_most_61_workers(monkeypatch):
    pool = mock.Mock()
    monkeypatch.setattr(parallel, "_QuietPool", pool)
    monkeypatch.setattr(parallel, "sys", mock.Mock(platform="win32"))
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    for jobs in (0, 61):
        with parallel.workers(jobs):
            pool.assert_called_with(61)
    with pytest.raises(es.InputError, match="limited to 61 .* not 62"), parallel.workers(62):
        pass
