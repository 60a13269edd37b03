"""py_trees' own nodes. The few that take functions or policy objects get stand-ins for them."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Annotated, Any, Literal

from py_trees import behaviours, composites, decorators
from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import ComparisonExpression, ParallelPolicy

from bt_estop.errors import InputError
from bt_estop.loading.compounds import ListOf, Named
from bt_estop.loading.kinds import Choice, Integer, Kind
from bt_estop.loading.location import unknown
from bt_estop.loading.signatures import STATUS, define
from bt_estop.quantities import Ratio

_SYMBOLS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_COMPARISON = Choice(
    {name: getattr(operator, name) for name in _SYMBOLS}
    | {symbol: getattr(operator, name) for name, symbol in _SYMBOLS.items()}
)
_LOGIC = Choice({"and": operator.and_, "or": operator.or_, "xor": operator.xor})
_CHILDREN = ListOf(Named("node"), fewest=1)


def _expression(
    variable: str,
    value: Any,
    operator: Annotated[Callable[[Any, Any], bool], _COMPARISON] = operator.eq,
) -> ComparisonExpression:
    """Compares a blackboard variable with a value.

    Args:
        variable: The left-hand side.
        value: The right-hand side.
        operator: How to compare them; equality unless given.
    """
    return ComparisonExpression(variable, value, operator)


_CHECK = define("check", _expression)


def _parallel(
    name: str,
    policy: Literal["SuccessOnAll", "SuccessOnOne", "SuccessOnSelected"],
    children: Annotated[list[Behaviour], _CHILDREN],
    synchronise: bool | None = None,
    selected: list[str] | None = None,
) -> Behaviour:
    """Tick every child on each tick, and fail as soon as one fails.

    Args:
        policy: Which children must succeed.
        children: The nodes to tick.
        synchronise: Skip children that have succeeded. True unless the policy is SuccessOnOne.
        selected: The names of the children that SuccessOnSelected waits for.
    """
    if bool(selected) != (policy == "SuccessOnSelected"):
        raise InputError("the policy SuccessOnSelected and 'selected' go together")
    rule: ParallelPolicy.Base
    if selected:
        rule = ParallelPolicy.SuccessOnSelected(_pick(selected, children), synchronise is not False)
    elif policy == "SuccessOnAll":
        rule = ParallelPolicy.SuccessOnAll(synchronise is not False)
    elif synchronise:
        raise InputError("the policy SuccessOnOne cannot synchronise")
    else:
        rule = ParallelPolicy.SuccessOnOne()
    return composites.Parallel(name, rule, children)


def _pick(names: list[str], children: list[Behaviour]) -> list[Behaviour]:
    namesakes: dict[str, list[Behaviour]] = {}
    for child in children:
        namesakes.setdefault(child.name, []).append(child)
    for name in names:
        if name not in namesakes:
            raise InputError(unknown("child", name, namesakes))
        if len(namesakes[name]) > 1:
            raise InputError(f"several children are called '{name}'; give each its own name")
    return [namesakes[name][0] for name in names]


def _eternal_guard(
    name: str, child: Behaviour, condition: Annotated[ComparisonExpression, _CHECK]
) -> Behaviour:
    """Tick the child only while a blackboard variable passes a check, and otherwise fail.

    Args:
        child: The node to guard.
        condition: Checked before each tick. A missing variable fails it.
    """

    def holds() -> bool:
        try:
            value = Blackboard.get(condition.variable)
        except KeyError:
            return False
        # EternalGuard raises on NumPy's booleans.
        return bool(condition.operator(value, condition.value_generator()))

    return decorators.EternalGuard(name, child, holds, {condition.variable.split(".")[0]})


def _probabilistic(name: str, weights: tuple[Ratio, Ratio, Ratio] = (1.0, 1.0, 1.0)) -> Behaviour:
    """Return a status at random.

    Args:
        weights: How likely SUCCESS, FAILURE and RUNNING are.
    """
    if not any(weights):
        raise InputError("weights must not all be zero")
    return behaviours.ProbabilisticBehaviour(name, list(weights))


_AS_THEY_ARE = {
    composites: "Selector Sequence",
    decorators: """Condition Count FailureIsRunning FailureIsSuccess ForEach Inverter OneShot
        PassThrough Repeat Retry RunningIsFailure RunningIsSuccess StatusToBlackboard
        SuccessIsFailure SuccessIsRunning""",
    behaviours: """BlackboardToStatus CheckBlackboardVariableExists CheckBlackboardVariableValue
        CheckBlackboardVariableValues CompareBlackboardVariables Dummy Failure Periodic Running
        SetBlackboardVariable StatusQueue Success SuccessEveryN TickCounter
        UnsetBlackboardVariable WaitForBlackboardVariable WaitForBlackboardVariableValue""",
}

NODES: dict[str, Callable[..., Behaviour]] = {
    **{
        name: getattr(module, name)
        for module, names in _AS_THEY_ARE.items()
        for name in names.split()
    },
    "EternalGuard": _eternal_guard,
    "Parallel": _parallel,
    "ProbabilisticBehaviour": _probabilistic,
}

# Kinds where an annotation names code, or allows values that would only fail at the first tick.
KINDS: dict[str, dict[str, Kind]] = {
    "CheckBlackboardVariableValue": {"check": _CHECK},
    "CheckBlackboardVariableValues": {"checks": ListOf(_CHECK, fewest=2), "operator": _LOGIC},
    "CompareBlackboardVariables": {"operator": _COMPARISON},
    "Periodic": {"n": Integer(0)},
    "Repeat": {"num_success": Integer(-1)},
    "Retry": {"num_failures": Integer(1)},
    "Selector": {"children": _CHILDREN},
    "Sequence": {"children": _CHILDREN},
    "StatusQueue": {"queue": ListOf(STATUS, fewest=1)},
    "SuccessEveryN": {"n": Integer(1)},
    "TickCounter": {"duration": Integer(0)},
    "WaitForBlackboardVariableValue": {"check": _CHECK},
}
