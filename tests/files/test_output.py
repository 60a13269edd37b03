"""The rules for outputs, tried on every kind with files that the product really wrote."""

import contextlib
import io
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from mcap.writer import Writer
from PIL import Image

import bt_estop as bt
from bt_estop.calibration.file import Calibration
from bt_estop.cli.main import main
from bt_estop.files import kinds
from bt_estop.files.output import require_replaceable, write_output
from bt_estop.reporting.animation import save_animation
from bt_estop.reporting.plot import save_plot

CALIBRATION = Path(__file__).parents[1] / "calibration" / "even.yaml"
PATH = "t,x,y,z\n0,0,0,0\n1,0,-0.1,0\n2,0,-0.2,0\n"
STOP = "stop --twist 0.1 0 0 0 0 0 --max-slosh-deg 5 --cylinder 0.04 0.1 --trace"
WRITERS = {
    "REPORT": bt.write_report,
    "PLOT": save_plot,
    "EXPORT": bt.write_mcap,
    "CALIBRATION": lambda _, path: Calibration.read(CALIBRATION).save(path),
}


@contextlib.contextmanager
def disk_full_after(size):
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def idle(trace, seconds, **options):
    with bt.Robot(None, clock="virtual", trace=trace, **options) as robot:
        robot.stop("a guest")
        robot.sleep(seconds)
    return robot.summary()


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A file of each of our kinds under its name, and users' files of the same formats."""
    folder = tmp_path_factory.mktemp("samples")
    assert main([*STOP.split(), str(folder / "TRACE")]) == 0
    shutil.copy(folder / "TRACE.events.jsonl", folder / "EVENTS")
    for name, write in WRITERS.items():
        write(folder / "TRACE", folder / name)
    (folder / "path.csv").write_text(PATH)
    (folder / "tree.yaml").write_text("version: 1\ntree: {Wait: 1}")
    (folder / "index.html").write_text("<!doctype html>\n<title>My cell</title>")
    Image.new("RGB", (4, 4)).save(folder / "photo.png")
    with (folder / "bag.mcap").open("wb") as file:
        (bag := Writer(file)).start(profile="ros2")
        bag.finish()
    return folder


@pytest.mark.parametrize("name", [*WRITERS, "TRACE", "ANIMATION"])
def test_an_output_replaces_its_own_kind_and_no_other(samples, tmp_path, name):
    write = WRITERS.get(name, lambda _, path: write_output(path, b"", getattr(kinds, name)))
    if name == "TRACE":
        write = lambda _, path: idle(path, 0.01)  # noqa: E731
    for sample in samples.iterdir():
        target = Path(shutil.copy(sample, tmp_path / "output"))
        earlier = os.open(target, os.O_RDONLY)  # This keeps its inode from being used again.
        if sample.name == name:
            write(samples / "TRACE", target)
            assert target.stat().st_ino != os.fstat(earlier).st_ino
        else:
            with pytest.raises(bt.InputError, match="another kind of file"):
                write(samples / "TRACE", target)
            assert target.read_bytes() == sample.read_bytes()
        os.close(earlier)


def test_an_animation_is_checked_and_recognised(samples, tmp_path, monkeypatch):
    monkeypatch.setattr("bt_estop.reporting.animation._MAX_FRAMES", 1)
    monkeypatch.setattr("bt_estop.reporting.animation._HOLD", 0)
    save_animation({"A stop": samples / "TRACE"}, tmp_path / "a.gif")
    assert kinds.ANIMATION.matches(tmp_path / "a.gif")
    with pytest.raises(bt.InputError, match="another kind of file"):
        save_animation({"A stop": samples / "TRACE"}, samples / "path.csv")


@pytest.mark.parametrize("form", ["svg", "pdf"])
def test_a_drawing_in_any_format_is_a_plot(tmp_path, form):
    Figure().savefig(tmp_path / "cup", format=form)
    assert kinds.PLOT.matches(tmp_path / "cup")


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_earlier_output_or_none(samples, tmp_path, name):
    shutil.copy(samples / name, tmp_path / "earlier")
    before = contents(tmp_path)
    for target in "earlier", "new":
        with pytest.raises(bt.InputError, match="File too large"), disk_full_after(200):
            WRITERS[name](samples / "TRACE", tmp_path / target)
    assert contents(tmp_path) == before


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to(real)
    write_output(tmp_path / "link", b"page", kinds.REPORT)
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == (b"page", 0o600)


@pytest.mark.parametrize(("name", "cause"), [
    ("no/r.html", "No such file"), (".", "directory"), ("new/", "directory"),
    ("file/r.html", "Not a directory"), ("a\0b", "zero byte"), ("x" * 300, "too long"),
    ("t.csv.events.jsonl", "kept for the events"),
])  # fmt: skip
def test_an_unusable_name_is_bad_input(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(bt.InputError, match=f"cannot write .*{cause}"):
        write_output(f"{tmp_path}/{name}", b"page", kinds.REPORT)
    assert [*contents(tmp_path)] == ["file"]


@pytest.mark.parametrize("name", ["EXPORT", "TRACE"])
def test_a_named_pipe_gets_the_whole_output_and_stays_a_pipe(samples, tmp_path, name):
    os.mkfifo(pipe := tmp_path / "pipe")
    got = io.BytesIO()
    (reader := threading.Thread(target=lambda: got.write(pipe.read_bytes()), daemon=True)).start()
    if name == "TRACE":
        main([*STOP.split(), str(pipe)])
    else:
        bt.write_mcap(samples / "TRACE", pipe)
    reader.join(10)
    assert got.getvalue() == (samples / name).read_bytes()
    assert [path.is_fifo() for path in tmp_path.iterdir()] == [True]


def test_standard_output_gets_the_output_alone_even_if_it_is_a_file(samples, tmp_path):
    command = [sys.executable, "-m", "bt_estop", "export", samples / "TRACE", "-o", "/dev/stdout"]
    with (tmp_path / "out").open("w+b") as out:
        subprocess.run(command, stdout=out, check=True)
        out.seek(0)
        assert out.read() == (samples / "EXPORT").read_bytes()


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_trace_that_is_followed_as_a_path_is_an_input(samples, tmp_path, link):
    taught = Path(shutil.copy(samples / "TRACE", tmp_path / "taught.csv"))
    bt.FollowPath("Repeat", taught, relative=True)
    link(taught, tmp_path / "link.csv")
    with pytest.raises(bt.InputError, match="would overwrite an input"):
        idle(tmp_path / "link.csv", 0.01)
    assert taught.read_bytes() == (samples / "TRACE").read_bytes()
    taught.write_bytes((samples / "TRACE").read_bytes() * 2)  # What was read is gone already.
    require_replaceable(taught, kinds.TRACE)


def test_an_input_that_is_read_after_the_robot_was_made_is_safe_too(samples, tmp_path):
    taught = Path(shutil.copy(samples / "TRACE", tmp_path / "taught.csv"))
    robot = bt.Robot(None, clock="virtual", trace=taught)
    with pytest.raises(bt.InputError, match="would overwrite an input"):
        bt.FollowPath("Repeat", taught, relative=True)
    robot.close()
    assert contents(tmp_path) == {"taught.csv": (samples / "TRACE").read_bytes()}


def test_a_trace_that_was_reported_on_is_replaced_by_the_next_run(tmp_path):
    idle(trace := tmp_path / "t.csv", 0.2)
    bt.write_mcap(trace, tmp_path / "t.mcap")
    idle(trace, 0.4)
    assert 400 < len(trace.read_text().splitlines()) < 600
    assert sorted(contents(tmp_path)) == ["t.csv", "t.csv.events.jsonl", "t.mcap"]


def test_a_run_that_is_refused_leaves_the_earlier_trace(tmp_path):
    idle(trace := tmp_path / "t.csv", 0.2)
    before = contents(tmp_path)
    with pytest.raises(bt.InputError), bt.Robot(None, clock="virtual", trace=trace) as robot:
        bt.run(bt.MoveTo("Far", (3, 0, 0)), robot)
    assert contents(tmp_path) == before


def test_a_disk_that_takes_no_row_leaves_the_earlier_trace_under_its_name(tmp_path):
    idle(trace := tmp_path / "t.csv", 0.2)
    before = contents(tmp_path)
    with disk_full_after(2000):
        summary = idle(trace, 1)
    assert summary.faults[0] == f"cannot write {trace}: File too large"
    assert contents(tmp_path) == before


def test_a_disk_that_fills_later_keeps_both_the_cut_trace_and_the_last_whole_one(tmp_path):
    idle(trace := tmp_path / "t.csv", 0.2)
    before = {f"bt-estop-earlier-{name}": it for name, it in contents(tmp_path).items()}
    for _ in range(2):
        with disk_full_after(100_000):
            summary = idle(trace, 1)
        assert summary.faults[0].endswith(f"is kept as {tmp_path}/bt-estop-earlier-t.csv")
        assert before.items() < contents(tmp_path).items()
        assert len(trace.read_text()) > 80_000 and trace.read_text().endswith("\n")
    idle(trace, 0.2)
    assert sorted(contents(tmp_path)) == ["t.csv", "t.csv.events.jsonl"]


def test_a_trace_is_on_the_disk_from_the_first_stop_on_in_a_loop_of_ones_own(tmp_path):
    with bt.Robot(None, clock="virtual", trace=tmp_path / "t.csv") as robot:
        robot.stop("a guest")
        robot.sleep(0.5)
        assert len((tmp_path / "t.csv").read_text().splitlines()) > 440
        assert "a guest" in (tmp_path / "t.csv.events.jsonl").read_text()


def test_a_run_is_not_reported_from_the_trace_of_the_one_before(command, tmp_path):
    idle(trace := tmp_path / "t.csv", 0.2)
    (tmp_path / "t.yaml").write_text("tree: {Wait: 0.2}")
    with disk_full_after(2000):
        status, _, error = command(
            "run", tmp_path / "t.yaml", "--trace", trace, "--plot", os.devnull
        )
    assert (status, "nothing was drawn" in error) == (3, True)


def test_a_page_that_cannot_be_written_after_a_run_is_not_bad_input(command, tmp_path):
    (tmp_path / "t.yaml").write_text("tree: {Wait: 0.2}")
    with disk_full_after(1_000_000):
        status, _, error = command("run", tmp_path / "t.yaml", "--report", tmp_path / "r.html")
    assert (status, "r.html: File too large" in error) == (3, True)
