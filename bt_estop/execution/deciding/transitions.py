"""Every decision on what the arm is handed, with no lock, clock, thread or I/O.

Each public function takes the motion, the moment and what happened, and returns the new motion and
commands. The arm only ever holds a plan that ends at rest without spilling. During a transport
that is a little path with a checked stop behind it, so whatever fails, doing nothing is safe.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from bt_estop.execution.deciding.machine import Command
from bt_estop.execution.deciding.states import (
    TABLE,
    Braking,
    Carrying,
    Claim,
    Event,
    Guarding,
    Lost,
    Motion,
    Phase,
    Preparing,
    TakingOver,
)
from bt_estop.execution.deciding.tasks import Answer, Objection, Proposal, Queued
from bt_estop.planning.transport.planner import LayOut
from bt_estop.planning.transport.reference import SLOW_SPAN
from bt_estop.quantities import TICK, Array

PREPARE_PATIENCE = 30_000  # ticks
_SETTLING_PATIENCE = 600_000  # ticks, in which water in any container has long been still
_TAKEOVER_PATIENCE = 4000  # ticks, twice the longest stop
_RECOVERY = 300  # ticks of path after an objection in which the solver is not to blame
_FROZEN = 0.15  # s
_SLOWER, _SLOWEST = 0.6, 0.2
_RUNS_ON = (
    f"the arm has not come to rest {_TAKEOVER_PATIENCE * TICK:g} s after a stop was sent: see that "
    "none of your code calls franky's move once its node has been stopped"
)
_RESTLESS = (
    "the liquid has not settled in ten minutes, so something keeps it swinging: see that the arm "
    "stands still and the container upright, or allow more with `max_slosh`"
)
_NO_TORQUES = (
    "torque control cannot be guarded, as there is no spill-free stop in it: use a joint or "
    "Cartesian motion"
)

Step = tuple[Motion, list[Command]]


class Do(Enum):
    """The commands. The first three act on the arm, and the others are for the record."""

    BEGIN = auto()  # plan from where the arm stands
    HAND = auto()  # a proposal to the arm; if it is in time, `handed` follows
    SWITCH = auto()  # to the first of some backups that is in time; `handed` follows likewise
    STOPPED = auto()  # tick, reason, direction
    BRAKES = auto()  # with a queued stop
    MOVES_ON = auto()  # from a tick
    SLOWED = auto()  # tick, reason, pace
    FAILED = auto()  # tick, message


class Moment(NamedTuple):
    """What the shell knows when something happens.

    Attributes:
        now: The newest tick that has been sent.
        settled: Whether the arm has played its plan to the end, and stands still.
        external: What the user's own motion commands, if one runs.
    """

    now: int
    settled: bool
    external: str | None


def at_rest(motion: Motion, moment: Moment) -> bool:
    """Whether nothing moves or is about to. Of a lost robot, nothing more is to be waited for."""
    free = Event.ASKED in TABLE[type(motion.activity)]
    return (free and moment.settled and not moment.external) or isinstance(motion.activity, Lost)


def claim(motion: Motion, moment: Moment, key: object, name: str) -> Step:
    """A transport's node is entered."""
    motion, commands = release(motion, moment, key, f"'{name}' was entered again")
    return motion._replace(claims={**motion.claims, key: Claim(name)}), commands


def ask(motion: Motion, moment: Moment, key: object, lay_out: LayOut) -> Step:
    """A transport asks for the arm, to start or to carry on."""
    claim = motion.claims.get(key)
    if not claim or claim.phase in (Phase.CANCELLED, Phase.ARRIVED) or not at_rest(motion, moment):
        return motion, []
    if motion.fault:
        return motion.with_claim(key, phase=Phase.CANCELLED, reason=motion.fault), []
    if motion.holders:
        return motion, []
    motion = motion.with_claim(key, lay_out=claim.lay_out or lay_out)
    return motion.after(Event.ASKED, key, moment.now), [(Do.BEGIN,)]


def release(motion: Motion, moment: Moment, key: object, reason: str) -> Step:
    """A transport's node ends. The arm stops only if that is what moves it."""
    motion, commands = _brake(motion, moment, reason) if key is motion.mover else (motion, [])
    claims = {other: claim for other, claim in motion.claims.items() if other is not key}
    return motion._replace(claims=claims), commands


def stop(
    motion: Motion, moment: Moment, reason: str, avoid: Array | None, holder: object, prompt: bool
) -> Step:
    """A hazard. Nothing starts until `holder` is lifted; with none, every transport is cancelled.

    Unless `prompt`, the arm waits for the method's own stop rather than take a backup.
    """
    if isinstance(motion.activity, Braking) and avoid is not None:
        motion = motion.amended(avoid=avoid)
    motion, commands = _brake(motion, moment, reason, avoid, prompt, by_method=True, news=True)
    if holder is None:
        return _cancel(motion, (Phase.WAITING, Phase.PAUSED), reason), commands
    return motion._replace(holders=motion.holders | {holder}), commands


def hold(motion: Motion, moment: Moment, holder: object, reason: str) -> Step:
    """Let nothing start until `holder` is lifted, and stop whatever moves."""
    return _brake(motion._replace(holders=motion.holders | {holder}), moment, reason)


def lift(motion: Motion, moment: Moment, holder: object, resume: bool) -> Step:
    """Let the arm move again. Only with `resume` may a paused transport carry on."""
    if holder in motion.holders and not resume:
        motion = _cancel(motion, (Phase.PAUSED,))
    return motion._replace(holders=motion.holders - {holder}), []


def interrupt(motion: Motion, moment: Moment, reason: str, external_only: bool) -> Step:
    """Stop whatever moves, for good; or only the user's own motion."""
    if motion.mover is None:
        return _brake(motion, moment, reason)
    return (motion, []) if external_only else refused(motion, moment, motion.epoch, reason)


def fail(motion: Motion, moment: Moment, message: str) -> Step:
    """Stop for a failure, and refuse to move until `reset`."""
    fault = motion.fault or message
    motion, commands = _brake(motion, moment, message, news=motion.fault is None)
    motion = _cancel(
        motion._replace(fault=fault, failures=motion.failures + 1), (Phase.PAUSED,), fault
    )
    return motion, [(Do.FAILED, moment.now, message), *commands]


def lose(motion: Motion, moment: Moment, message: str) -> Step:
    """The robot can no longer be commanded."""
    motion, commands = fail(motion, moment, message)
    if not isinstance(motion.activity, Lost):
        motion = motion.after(Event.LOST)
    return motion._replace(fault=message), [each for each in commands if each[0] is not Do.SWITCH]


def close(motion: Motion, moment: Moment) -> Step:
    """The robot is given up, which is no failure."""
    return lose(motion, moment, motion.fault or "the robot has been closed")[0], []


def reset(motion: Motion, moment: Moment, failures: int) -> Step:
    """Clear a fault, unless the robot is lost or has failed since it had `failures`."""
    answered = failures == motion.failures and not isinstance(motion.activity, Lost)
    return motion._replace(fault=None) if answered else motion, []


def answered(motion: Motion, moment: Moment, epoch: int, answer: Answer) -> Step:
    """The solver has an answer to what was asked in `epoch`."""
    if epoch != motion.epoch:
        return motion, []
    if isinstance(answer, Proposal):
        return motion, [(Do.HAND, answer)]
    activity = motion.activity
    if not isinstance(activity, Carrying) or moment.now >= activity.committed.horizon:
        return motion, []  # an objection that comes after the stop has begun is not its cause
    return motion.amended(objection=answer, setback=(answer, activity.committed.horizon)), []


def refused(motion: Motion, moment: Moment, epoch: int, reason: str) -> Step:
    """The transport that had the arm in `epoch` cannot be done."""
    if epoch != motion.epoch:
        return motion, []
    stopped, commands = _brake(motion, moment, reason)
    return stopped.with_claim(motion.mover, phase=Phase.CANCELLED), commands


def obstructed(motion: Motion, moment: Moment, contact: str) -> Step:
    """A new obstacle is in the way. The transport is paused, to be planned afresh from rest."""
    if motion.mover is None:
        return motion, []
    name = motion.claims[motion.mover].name
    return _brake(motion, moment, f"{name}: a new obstacle is in the way, and would put {contact}")


def settling(motion: Motion, moment: Moment, epoch: int) -> Step:
    """The transport that had the arm in `epoch` must wait for the liquid."""
    if epoch != motion.epoch or not isinstance(motion.activity, Preparing):
        return motion, []
    if moment.now - motion.activity.since > _SETTLING_PATIENCE:
        return refused(motion, moment, epoch, _RESTLESS)
    return motion.amended(settling=moment.now), []


def planning(motion: Motion, moment: Moment, epoch: int) -> Step:
    """The solver is still planning the transport that had the arm in `epoch`, and has not hung."""
    if epoch != motion.epoch or not isinstance(motion.activity, Preparing):
        return motion, []
    return motion.amended(planning=moment.now), []


def handed(motion: Motion, moment: Moment, proposal: Proposal) -> Step:
    """The arm has taken a proposal."""
    key, committed, queued = motion.mover, proposal.committed, proposal.queued
    if committed is None:
        return motion.amended(running=queued), [(Do.BRAKES, queued)]
    backups: tuple[Queued, ...] = getattr(motion.activity, "backups", ())
    passed = sum(backup.tick < moment.now for backup in backups)
    kept = (each for each in backups[max(passed - 1, 0) :] if each.tick <= proposal.parts_at)
    backups = (*kept, *proposal.earlier, *([queued] if queued else []))
    setback = getattr(motion.activity, "setback", None)
    commands: list[Command] = []
    if isinstance(motion.activity, Preparing):
        motion = motion.with_claim(key, lay_out=lambda planner: committed.path)
        commands = [(Do.MOVES_ON, committed.origin)]
    return motion.after(Event.HANDED, key, committed, backups, None, setback), commands


def passed(motion: Motion, moment: Moment, silence: int | None, patience: int, gap: float) -> Step:
    """Time has passed.

    Args:
        silence: Ticks since the tree last saw to the motion; None if no node answers for it.
        patience: How long that may be.
        gap: The most seconds for which Python has not run since the last renewal.
    """
    activity = motion.activity
    frozen = f"Python was frozen for {gap:.2f} s" if gap > _FROZEN else None
    overdue = isinstance(activity, TakingOver) and moment.now - activity.since > _TAKEOVER_PATIENCE
    if overdue and moment.external and not motion.fault:
        return fail(motion, moment, _RUNS_ON)
    if moment.external and (motion.holders or motion.fault) and motion.mover is None:
        return _brake(motion, moment, motion.fault or "a motion began during a stop")
    if (noticed := _notice(motion, moment))[1]:
        return noticed
    if isinstance(activity, Guarding | TakingOver) and not moment.external:
        return motion.after(Event.RESTED), []
    if isinstance(activity, Braking) and moment.settled:
        return motion.after(Event.RESTED), []
    if (
        isinstance(activity, Preparing)
        and moment.now - max(activity.since, activity.settling or 0, activity.planning)
        > PREPARE_PATIENCE
    ):
        return fail(motion, moment, "the solver hung while preparing a transport")
    if isinstance(activity, Carrying) and moment.now >= activity.committed.horizon:
        if not activity.stop_queued:
            return motion.with_claim(activity.key, phase=Phase.ARRIVED).after(Event.ARRIVED), []
        if activity.setback and activity.committed.horizon < activity.setback[1] + _RECOVERY:
            return _blocked(motion, moment, activity.setback[0])
        return fail(motion, moment, frozen or "the solver hung, or was starved of processor time")
    if silence is None or not isinstance(activity, Preparing | Carrying | Guarding):
        return motion, []
    if isinstance(activity, Guarding) and moment.external == "torques":
        return fail(motion, moment, _NO_TORQUES)
    if silence > patience:
        stalled = f"the tree stalled: no tick for {silence * TICK:.2f} s"
        return fail(motion, moment, frozen or stalled)
    return motion, []


def _notice(motion: Motion, moment: Moment) -> Step:
    """Take in that the user's own motion has begun."""
    if moment.external and Event.EXTERNAL in TABLE[type(motion.activity)]:
        return motion.after(Event.EXTERNAL), [(Do.MOVES_ON, moment.now)]
    return motion, []


def _blocked(motion: Motion, moment: Moment, objection: Objection) -> Step:
    """The queued stop has begun, as the path ahead was not safe. Try that part more slowly."""
    key = motion.mover
    reason = f"{motion.claims[key].name}: {objection.reason}"
    motion, commands = _brake(motion, moment, reason)
    pace = motion.claims[key].pace * _SLOWER
    if pace < _SLOWEST:
        return motion.with_claim(key, phase=Phase.CANCELLED), commands
    return motion.with_claim(key, pace=pace), [*commands, (Do.SLOWED, moment.now, reason, pace)]


def _brake(
    motion: Motion,
    moment: Moment,
    reason: str,
    avoid: Array | None = None,
    prompt: bool = True,
    by_method: bool = False,
    news: bool = False,
) -> Step:
    """Stop whatever moves, with no solve. `news` is recorded even if nothing does."""
    motion, noticed = _notice(motion, moment)
    activity, now = motion.activity, moment.now
    told: list[Command] = [(Do.STOPPED, now, reason, avoid)]
    if isinstance(activity, Guarding):
        return motion.after(Event.STOP, now), noticed + told
    if not isinstance(activity, Preparing | Carrying):
        return motion, told * news
    claim, backups = motion.claims[activity.key], getattr(activity, "backups", ())
    progress = max([claim.progress, *(each.progress for each in backups if each.tick <= now)])
    pace = claim.pace if progress < claim.progress + SLOW_SPAN else 1.0
    motion = motion.with_claim(
        activity.key, phase=Phase.PAUSED, reason=reason, progress=progress, pace=pace
    )
    if isinstance(activity, Preparing):
        return motion.after(Event.STOP), told * news
    held = activity.backups[-1] if activity.stop_queued else None
    if held:  # it may have begun unnoticed
        told = [(Do.STOPPED, min(now, held.tick), reason, avoid), (Do.BRAKES, held)]
    sooner = [each for each in backups if prompt and now <= each.tick and each is not held]
    return motion.after(Event.STOP, by_method, backups, avoid, held), [*told, (Do.SWITCH, sooner)]


def _cancel(motion: Motion, phases: tuple[Phase, ...], reason: str | None = None) -> Motion:
    """Cancel the transports in these phases. Call it only when none has the arm."""
    for key, claim in motion.claims.items():
        if claim.phase in phases:
            motion = motion.with_claim(key, phase=Phase.CANCELLED, reason=reason or claim.reason)
    return motion
