"""Seeded random stops by the default method, and whether its summary tells the truth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.cases import GROUPS, LIMIT_ROOM, ORDINARY, SMALLEST_GAIN, command, random_states
from benchmarks.sheet import Sheet
from benchmarks.trials import Verdict, judged_by, stopped
from bt_estop.execution.single_stop import Scenario

SEED = 2026


@dataclass(frozen=True)
class Outcome:
    """One stop. `admitted` are the faults and the wildness that the product reports."""

    group: str
    scenario: Scenario
    admitted: tuple[str, ...]
    verdict: Verdict


def tally(outcomes: list[Outcome]) -> list[object]:
    """A row of the table, without its title."""
    times = [each.verdict.stop_time for each in outcomes if not each.verdict.faults]
    hidden = sum(bool(each.verdict.faults) and not each.admitted for each in outcomes)
    needless = sum(bool(each.admitted) and not each.verdict.faults for each in outcomes)
    return [
        len(outcomes),
        len(times),
        sum(bool(each.admitted) for each in outcomes),
        hidden,
        needless,
        *(f"{np.percentile(times, share):.3f} s" if times else "–" for share in (50, 95, 100)),
    ]


def measure(sheet: Sheet) -> None:
    """Every state is listed, as a command, if either side finds a fault in it."""
    outcomes, states = [], random_states(SEED)
    for _ in sheet.progress(range(8 if sheet.quick else 500)):
        for group, scenario in states:  # up to the next ordinary one
            with stopped(scenario) as trial:
                wild = [each for each in trial.summary.warnings if "not tame" in each]
                admitted = (*trial.summary.faults, *wild)
                outcomes.append(Outcome(group, scenario, admitted, trial.stressed()))
            if group == ORDINARY:
                break
    groups = {group: [each for each in outcomes if each.group == group] for group in GROUPS}

    sheet.heading("Random stops")
    sheet.text(
        f"Seed {SEED}: both arms, to 0.8 m/s and 0.5 rad/s, cylinders of radius 15 to 60 mm filled "
        f"0.3 to 3 radii deep, 2° to 12° allowed. Near a limit is within {LIMIT_ROOM} rad of one; "
        f"near singular is a singular value of the Jacobian under {SMALLEST_GAIN}; too late is "
        "a joint that would pass its end even at full braking. Times are of the stops without a "
        f"fault. {judged_by()}"
    )
    sheet.table(
        ["States", "Stops", "No fault", "Reported", "Faulted in silence", "Reported but passed",
         "Median", "95 %", "Longest"],
        [[title, *tally(members)] for title, members in (groups | {"all": outcomes}).items()],
    )  # fmt: skip
    if faulted := [each for each in outcomes if each.admitted or each.verdict.faults]:
        sheet.table(
            ["States", "The product says", "The judge says", "Command"],
            [
                [each.group, "; ".join(each.admitted) or "none", each.verdict.cells()[2],
                 f"`{command(each.scenario)}`"]
                for each in faulted
            ],
        )  # fmt: skip
    with sheet.figure(7, 4) as figure:
        axes = figure.subplots()
        styles = [(title, members, {"s": 10}) for title, members in groups.items()]
        for title, members, style in [*styles, ("faulted", faulted, {"marker": "x", "c": "red"})]:
            speeds = [math.hypot(*each.scenario.twist[:3]) for each in members]
            axes.scatter(speeds, [each.verdict.stop_time for each in members], label=title, **style)
        axes.set(xlabel="speed (m/s)", ylabel="stop time (s)", ylim=(0, None))
        axes.legend()
