from benchmarks.random_stops import Outcome, tally
from benchmarks.trials import Verdict


def test_disagreements_are_counted_each_way():
    passed, faulted = Verdict(0.3, 4.0, ()), Verdict(0.9, 9.0, ("spill",))
    pairs = [((), passed), (("spill",), faulted), (("spill",), passed)] + [((), faulted)] * 2
    outcomes = [Outcome("", None, *pair) for pair in pairs]
    assert tally(outcomes) == [5, 2, 2, 2, 1, "0.300 s", "0.300 s", "0.300 s"]
