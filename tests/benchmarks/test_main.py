import pytest

from benchmarks import directions, rod_range
from benchmarks.__main__ import discover, main
from benchmarks.sheet import withheld


def test_benchmarks_are_found_and_helpers_are_not():
    assert {"heat_map", "loading", "random_stops"} <= set(discover())
    assert not {"sheet", "animation"} & set(discover())


def test_a_benchmark_prints_its_table_and_saves_it_with_its_plot(tmp_path, capsys):
    assert main(["rod_range", "--quick", "--output", str(tmp_path)]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "rod_range.md").read_text("utf-8")):
        assert "(quick sample)" in text
        assert "| free, with the range |" in text
    assert (tmp_path / "rod_range.png").read_bytes().startswith(b"\x89PNG")


def test_one_that_raises_is_named_and_the_next_still_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(rod_range, "measure", lambda sheet: 1 / 0)
    monkeypatch.setattr(directions, "measure", lambda sheet: sheet.text("Gain"))
    assert main(["rod_range", "directions", "--quick", "--output", str(tmp_path)]) == 1
    assert "Did not finish: rod_range" in capsys.readouterr().err
    assert "Gain" in (tmp_path / "directions.md").read_text("utf-8")


def test_an_unknown_name_lists_the_known_ones(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["heatmap"])
    assert "there is no benchmark 'heatmap'; choose from " in capsys.readouterr().err


def test_the_hosts_share_is_of_the_time_wanted_or_is_said_to_be_unknown():
    assert "withheld 25%" in withheld((100, 50), (400, 150))
    assert "not known" in withheld(None, None)
