import itertools

import pytest

from bt_estop.errors import InputError
from bt_estop.hazards.logic import AllOf, AnyOf, Debounce, Hysteresis, Not
from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.simple import Flag

ANSWERS = {".": None, "w": Alarm("near", slow_to=0.5), "S": Alarm("too near", (1, 0, 0))}
LETTERS = {answer: letter for letter, answer in ANSWERS.items()}


def script(letters):
    """A hazard that gives one letter's answer each second."""
    return lambda situation: ANSWERS[letters[int(situation.time)]]


@pytest.fixture
def play(watch, at):
    def run(hazard, seconds):
        monitor = watch(hazard)
        answers = [(monitor.check(at(t)), monitor.ready) for t in range(seconds)]
        return "".join(LETTERS[alarm] if ready else "?" for alarm, ready in answers)

    return run


@pytest.mark.parametrize(("a", "b"), list(itertools.product([False, True], repeat=2)))
def test_truth_tables(at, board, a, b):
    board.update(a=a, b=b)
    flags = [Flag("a"), Flag("b")]
    assert bool(AllOf(flags).check(at())) == (a and b)
    assert bool(AnyOf(flags).check(at())) == (a or b)
    assert Not(flags[0]).check(at()) == (None if a else Alarm("'a' is not active"))


@pytest.mark.parametrize(
    "wrap",
    [
        Not,
        lambda h: Not(Not(h)),
        lambda h: AllOf([Flag("off"), h]),
        lambda h: Not(AnyOf([Flag("on"), h])),
        lambda h: Debounce(h, 9),
        lambda h: Hysteresis(Flag("off"), hold_while=h),
    ],
)
@pytest.mark.parametrize(
    ("broken", "cause"), [(Flag("absent"), "is missing"), (lambda: 1 / 0, "ZeroDivisionError")]
)
def test_a_fault_passes_through(watch, at, board, wrap, broken, cause):
    board.update(on=True, off=False)
    for watcher in (wrap(broken), watch(wrap(broken))):
        alarm = watcher.check(at())
        assert alarm.fault
        assert cause in alarm.reason


def test_warnings_and_directions_in_combinations(at, play):
    assert play(AnyOf([script(".wS."), script("www.")]), 4) == "wwS."
    assert play(AllOf([script(".wS."), script("wwww")]), 4) == ".ww."
    assert AllOf([lambda: True, script("S")]).check(at()).direction == (1, 0, 0)
    assert Not(script("w"), reason="let go").check(at()) == Alarm("let go")


@pytest.mark.parametrize(
    ("given", "expected"),
    [(".SS.SSSS.", "......SS."), ("wSSS.", "wwwS."), ("SSS", "??S"), ("S.S", "?..")],
)
def test_debounce(play, given, expected):
    assert play(Debounce(script(given), 2), len(given)) == expected


def test_debounce_does_not_count_a_pause_or_share_its_timer(watch, at):
    hazard = Debounce(lambda: True, 2)
    first, second = watch(hazard), watch(hazard)
    first.check(at(0))
    assert second.check(at(2)) is None
    assert first.check(at(2))
    first.restart()
    assert first.check(at(3)) is None


@pytest.mark.parametrize(
    ("given", "expected"),
    [(".S..S....", ".SSSSSS.."), ("Swww...", "SSSwww."), ("wS", "wS")],
)
def test_hysteresis_in_time(play, given, expected):
    assert play(Hysteresis(script(given), clear_after=2), len(given)) == expected


def test_hysteresis_in_threshold(play):
    hazard = Hysteresis(script("..S...."), hold_while=script(".SSSS.S"))
    assert play(hazard, 7) == "..SSS.."


def test_hysteresis_does_not_count_a_pause_as_clear(watch, at):
    monitor = watch(Hysteresis(script("S......."), clear_after=2))
    assert all(monitor.check(at(t)) for t in (0, 1))
    monitor.restart()
    assert [bool(monitor.check(at(t))) for t in (5, 6, 7)] == [True, True, False]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: AllOf([]), "at least one hazard"),
        (lambda: Not("door"), "hazard must be callable or have check"),
        (lambda: Debounce(Flag("a"), 0), "duration must be positive"),
        (lambda: Hysteresis(Flag("a")), "needs clear_after, hold_while or both"),
    ],
)
def test_bad_values_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
