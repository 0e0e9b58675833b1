"""Slow calls show their progress to someone who is watching, and to nobody else."""

import io
import threading
import time

import pytest

import exactsar as es
from exactsar.base import parallel


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


def shown(stream, monkeypatch, work, patience=0.0):
    monkeypatch.setattr(parallel, "PATIENCE", patience)
    monkeypatch.setattr("sys.stderr", stream)
    work()
    return stream.getvalue()


@parallel.showing_progress("Outer")
def slow():
    with parallel.showing_progress("Inner"):
        parallel.step()
        time.sleep(0.3)


@pytest.mark.parametrize("stream", [Terminal, Cell])
def test_the_outer_call_shows_its_steps_and_then_erases_them(stream, monkeypatch):
    *_, last, blank, end = shown(stream(), monkeypatch, slow).split("\r")
    assert last.startswith("Outer: ") and last.endswith("step 1")
    assert (blank, end) == (" " * len(last), "")


def test_a_file_and_a_quick_call_get_nothing(monkeypatch):
    assert not shown(io.StringIO(), monkeypatch, slow)
    assert not shown(Terminal(), monkeypatch, slow, patience=60)


def test_an_interrupted_interval_leaves_no_thread_and_can_be_asked_again(monkeypatch):
    data, W = es.datasets.columbus()
    result, untouched = (es.fit("CRIME ~ INC", data, W) for _ in range(2))
    threads, steps = threading.active_count(), iter(range(3))

    def interrupt():
        time.sleep(0.02)
        if next(steps, None) is None:
            raise KeyboardInterrupt

    stream = Terminal()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("exactsar.inference.pivots.dense.step", interrupt)
        shown(stream, patch, result.exact_interval)
    assert "Exact interval" in stream.getvalue() and stream.getvalue().endswith(" \r")
    assert threading.active_count() == threads
    assert tuple(result.exact_interval()) == pytest.approx(tuple(untouched.exact_interval()))
