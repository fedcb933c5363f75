"""Long work shows one progress bar, on a terminal alone."""

import io
import time
from contextlib import redirect_stderr, suppress

import pytest
from models import matsubara, noisy

import triqs_pes as pes
from triqs_pes.progress import progress

IW = matsubara(10, 30)
DATA = [noisy(1 / (IW - level), 1e-6) for level in (-1, 0.5, 2)]


def written_by(work, is_terminal=True):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    with redirect_stderr(stream):
        work()
    return stream.getvalue()


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr("triqs_pes.progress.SECONDS_BEFORE_PROGRESS", 0)


@pytest.mark.parametrize(
    ("work", "shown"),
    [(lambda: pes.fit_many(IW, DATA), "0/3"), (lambda: pes.fit_array(IW, DATA[0]).draw(2), "block/s")],
    ids=["batch", "draws"],
)
def test_progress_shows_on_a_terminal_alone(at_once, work, shown):
    assert shown in written_by(work)
    assert written_by(work, is_terminal=False) == ""


def test_short_work_shows_nothing(monkeypatch):
    monkeypatch.setattr("triqs_pes.progress.SECONDS_BEFORE_PROGRESS", 1e6)
    assert written_by(lambda: pes.fit_many(IW, DATA)).strip() == ""


def test_inner_loops_keep_the_one_bar_alive_and_a_failure_releases_it(at_once):
    def work():
        with suppress(ZeroDivisionError):
            for _ in progress(range(1), "block"):
                for step in progress(range(3), "Newton step"):
                    time.sleep(0.15)  # tqdm draws ten times a second
                    1 / (1 - step)
        list(progress(range(7), "draw"))

    text = written_by(work)
    assert "block/s, Newton step 2" in text
    assert "0/7" in text
    assert "\n" not in text
