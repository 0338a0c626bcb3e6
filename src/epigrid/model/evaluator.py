"""The one compiled evaluator of expressions. A program is data, so a new scenario compiles nothing.

Memory is (register, lane), and a *lane* is one place of one run. An instruction is (operation, result, a, b, c),
in postfix order, and acts on all lanes at once. `model.program` writes them.
"""

import math
from typing import Any

from epigrid.arrays import Floats, Ints
from epigrid.kernels.compiling import inline, routine
from epigrid.kernels.lanes import as_word, where
from epigrid.kernels.vectors import WIDTH, before, fabs, floor, get, maximum, minimum, ones, put, sqrt

NAMES = (
    *("+", "-", "*", "/", "<", "<=", "==", "!=", "and", "or", "min", "max", "abs", "sqrt", "floor"),
    *("select", "bound", "spell", "total", "exp", "log", "sin", "cos", "//", "%", "**", "lookup", "skip"),
)
ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL, UNEQUAL, AND, OR, MIN, MAX, ABS, SQRT, FLOOR = range(15)
SELECT, BOUND, SPELL, TOTAL, EXP, LOG, SIN, COS, QUOTIENT, REMAINDER, POWER, LOOKUP, SKIP = range(15, 28)

# Registers that every program has. The counts of each state follow CASES.
FAULT, STEP, TIME, MOMENT, ROW_START, HELD, NEGLIGIBLE, PLACE, CASES, COUNTS = range(10)
SLACK = 1e-12  # 1 − 0.9 − 0.1 is not quite 0 in floats, and should not be refused for it


@routine
def evaluate(code: Ints, first: int, last: int, curves: Floats, memory: Floats, lanes: int, places: int) -> None:
    """Carry out instructions `first` up to `last`. Beside those of a scenario's arithmetic, there are:

    select  b where a is not 0, and c elsewhere
    bound   a, clipped to b..c; FAULT is set where it lay outside
    spell   whether a policy is active, for the trigger a and b steps a spell. The register after the result holds
            the step at which it is next judged, and c more hold its last decisions, for its delay
    total   the sum of a over the places of each run
    lookup  a, interpolated along the c points of `curves` that begin at b
    skip    the next b instructions are left out if a is what the result holds, which then becomes a
    """
    index = first
    while index < last:
        operation, result, a, b, c = code[index, 0], code[index, 1], code[index, 2], code[index, 3], code[index, 4]
        index += 1
        if operation < SPELL:
            for at in range(0, lanes, WIDTH):
                put(memory, result, at, _vector(operation, memory, a, b, c, at))
        elif operation == SPELL:
            step = int(memory[STEP, 0])
            now, due = result + 2 + step % c, result + 2 + (step + 1) % c
            for at in range(0, lanes, WIDTH):
                until = get(memory, result + 1, at)
                until = where((fabs(get(memory, a, at)) > 0) & (until <= step), get(memory, b, at) + step, until)
                put(memory, result + 1, at, until)
                put(memory, now, at, ones(until > step))
                put(memory, result, at, get(memory, due, at))
        elif operation == SKIP:
            changed = 0
            for at in range(0, lanes, WIDTH):
                changed |= as_word((get(memory, a, at) != get(memory, result, at)) & before(lanes - at))
                put(memory, result, at, get(memory, a, at))
            index += 0 if changed else b
        elif operation == TOTAL:
            for run in range(0, lanes, places):
                total = 0.0
                for lane in range(run, run + places):
                    total += memory[a, lane]
                for lane in range(run, run + places):
                    memory[result, lane] = total
        else:  # these are slow, and runs mostly share their operands, so the last value is used again
            second, x, y, value = b if QUOTIENT <= operation <= POWER else a, math.nan, math.nan, 0.0
            for at in range(0, lanes, WIDTH):
                if not as_word(((get(memory, a, at) != x) | (get(memory, second, at) != y)) & before(lanes - at)):
                    put(memory, result, at, value)
                    continue
                for lane in range(at, min(at + WIDTH, lanes)):
                    if memory[a, lane] != x or memory[second, lane] != y:
                        x, y = memory[a, lane], memory[second, lane]
                        value = _lookup(curves, b, c, x) if operation == LOOKUP else _scalar(operation, x, y)
                    memory[result, lane] = value


@inline
def _vector(operation: int, memory: Floats, a: int, b: int, c: int, at: int) -> Any:
    x, y = get(memory, a, at), get(memory, b, at)
    if operation == ADD:
        value = x + y
    elif operation == SUBTRACT:
        value = x - y
    elif operation == MULTIPLY:
        value = x * y
    elif operation == DIVIDE:
        value = x / y
    elif operation == LESS:
        value = ones(x < y)
    elif operation == AT_MOST:
        value = ones(x <= y)
    elif operation == EQUAL:
        value = ones(x == y)
    elif operation == UNEQUAL:
        value = ones(x != y)
    elif operation == AND:
        value = ones((fabs(x) > 0) & (fabs(y) > 0))
    elif operation == OR:
        value = ones((fabs(x) > 0) | (fabs(y) > 0))
    elif operation == MIN:
        value = where(x == x, minimum(x, y), x)
    elif operation == MAX:
        value = where(x == x, maximum(x, y), x)
    elif operation == ABS:
        value = fabs(x)
    elif operation == SQRT:
        value = sqrt(x)
    elif operation == FLOOR:
        value = floor(x)
    elif operation == SELECT:
        value = where(fabs(x) > 0, y, get(memory, c, at))
    else:
        value = minimum(maximum(x, y), get(memory, c, at))
        put(memory, FAULT, at, where(fabs(value - x) <= SLACK, get(memory, FAULT, at), 1.0))
    return value


@inline
def _scalar(operation: int, x: float, y: float) -> float:
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == POWER:
        return math.pow(x, y)
    return x // y if operation == QUOTIENT else x % y


@inline
def _lookup(curves: Floats, low: int, points: int, x: float) -> float:
    high = low + points - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if curves[0, middle] <= x else (low, middle)
    part = (x - curves[0, low]) / (curves[0, high] - curves[0, low])
    return float(curves[1, low] * (1 - part) + curves[1, high] * part)
