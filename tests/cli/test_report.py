import json

from bt_estop.cli.main import main

HEADER = "t,stopping,x,y,z,qw,qx,qy,qz\n"


def test_a_cut_trace_is_reported_with_a_warning(tmp_path, capsys):
    trace, page = tmp_path / "t.csv", tmp_path / "r.html"
    trace.write_text(HEADER + "0,0,0,0,0,1,0,0,0\n0.001,0,0,0,0,1,0,0,0\n0.002,0,0.")
    assert main(["report", str(trace), "--output", str(page)]) == 0
    warning = "t.csv is cut short: reporting up to its last whole row, at 0.001 s"
    assert f"warning: {warning}" in capsys.readouterr().err.splitlines()
    assert warning in page.read_text(encoding="utf-8")


def test_missing_columns_get_status_2_and_their_names(tmp_path, capsys):
    trace, page = tmp_path / "t.csv", tmp_path / "r.html"
    trace.write_text("t,x,y,qw,qx,qy,qz\n0,0,0,1,0,0,0\n")
    assert main(["report", str(trace), "--output", str(page)]) == 2
    assert capsys.readouterr().err == f"bt-estop: {trace} lacks the columns stopping, z\n"
    assert not page.exists()


def test_the_page_of_a_real_stop_repeats_its_figures(tmp_path, capsys):
    trace, page = str(tmp_path / "t.csv"), tmp_path / "r.html"
    stop = "stop --twist 0.3 0 0.1 0 0 0 --max-slosh-deg 5 --cylinder 0.04 0.1 --json --trace"
    assert main([*stop.split(), trace]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert main(["report", trace, "--output", str(page)]) == 0
    assert capsys.readouterr().err == ""
    text = page.read_text(encoding="utf-8")
    assert "<h2>No spill</h2>" in text
    assert f"<dd>{figures['stop_time']:.3f} s</dd>" in text
    assert f"<dd>{1000 * figures['stop_distance']:.0f} mm</dd>" in text
