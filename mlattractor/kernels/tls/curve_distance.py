"""Squared distances from observed pairs (u, v) to the graph of a map F of one variable.

    distance^2 = min over x of (x - u)^2 + (F(x) - v)^2

The global minimum is found by branch and bound. A stretch of the graph is cut into `fan` coarse chords, and each of
those into `fan` fine ones. A coarse chord knows how far the graph strays from it, so it is opened only if it could
hold the nearest point. From the nearest fine chord, Newton's method lands on the graph itself.

`chords` has axes (row, chord, field). Row r < fan holds the fine chords of coarse chord r, and row `fan` holds the
coarse ones. The first five fields are a `Chord`. A coarse chord also has _STRAY and _SLACK.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import call_rule, unsigned
from mlattractor.kernels.runtime.jit import inline, kernel

_FAN = 32  # a feature of the graph that is narrower than one of the 32^2 fine chords can be missed
_GENTLE_FAN = 16  # will do for the coarse cost, if the graph is gently curved
_GENTLE = 5e-4  # it is so if no chord then sags by more than this share of the stretch's half-width
_JUMP = 20  # the graph is taken to jump where one half of a chord rises this many times more than the other
_VECTOR = 8  # loops over points are padded to a multiple of this
_GROUP = 1024  # pairs handled together, few enough to stay in cache
_DIFFERENCES = (0.25, 0.01)  # in fine chords: the step of the finite differences, for each step of Newton's method
_WIDEST = 1e60  # a stretch is doubled no further than this
_STRAY = 5  # the field for the graph's greatest distance from a coarse chord
_SLACK = 6  # and for that plus the graph's jumps: some point of the graph is this near to any point of the chord

Chord = tuple[float, float, float, float, float]  # x, y, dx, dy, 1 / length^2


@inline
def _set_chord(chords: Array, row: int, k: int, ends: tuple[float, float, float, float]) -> None:
    x, y, dx, dy = ends[0], ends[1], ends[2] - ends[0], ends[3] - ends[1]
    if abs(ends[3]) < abs(y):  # measure from the lower end, or a steep chord loses digits
        x, y, dx, dy = ends[2], ends[3], -dx, -dy
    for j, value in enumerate((x, y, dx, dy, 1.0 / (dx * dx + dy * dy + 1e-300))):
        chords[row, k, j] = value


@inline
def _chord(chords: Array, row: int, k: int) -> Chord:
    return chords[row, k, 0], chords[row, k, 1], chords[row, k, 2], chords[row, k, 3], chords[row, k, 4]


@inline
def _project(chord: Chord, u: float, v: float) -> tuple[float, float]:
    """The squared distance from (u, v) to a chord, and the abscissa of its nearest point."""
    x, y, dx, dy, inverse = chord
    t = ((u - x) * dx + (v - y) * dy) * inverse
    t = 0.0 if t < 0.0 else t
    t = 1.0 if t > 1.0 else t
    return (u - x - t * dx) ** 2 + (v - y - t * dy) ** 2, x + t * dx


@kernel
def _is_gentle(rule: int, p: Array, middle: float, reach: float) -> bool:
    x = np.linspace(middle - reach, middle + reach, 2 * _GENTLE_FAN**2 + 1)
    y, sagging = np.empty_like(x), 0
    call_rule(rule, x, p, y, len(x), len(x))
    for i in range(len(y) - 2):
        sagging += not abs(y[i + 1] - 0.5 * (y[i] + y[i + 2])) < _GENTLE * reach
    return sagging == 0


@kernel
def _cut_into_chords(rule: int, p: Array, middle: float, reach: float, fan: int) -> Array:
    """The chords of the graph over middle ± reach. Where the map is undefined, the graph is put far away."""
    x = np.linspace(middle - reach, middle + reach, 2 * fan * fan + 1)
    y = np.empty_like(x)
    call_rule(rule, x, p, y, len(x), len(x))
    far = 1e9 * reach
    for i in range(len(y)):
        y[i] = max(min(y[i], far), -far) if not math.isnan(y[i]) else far
    chords = np.zeros((fan + 1, fan, 7))
    for row in range(fan):
        a, b = 2 * row * fan, 2 * (row + 1) * fan
        _set_chord(chords, fan, row, (x[a], y[a], x[b], y[b]))
        stray, gap = 0.0, 0.0
        for k in range(fan):
            i = a + 2 * k
            left, right = abs(y[i + 1] - y[i]), abs(y[i + 2] - y[i + 1])
            jump = max(left, right) > _JUMP * (min(left, right) + x[1] - x[0])  # no graph joins the sides of a jump
            begin, end = i, i + 2
            if jump:
                gap += max(left, right)
                begin, end = (i, i + 1) if left < right else (i + 1, i + 2)
            _set_chord(chords, row, k, (x[begin], y[begin], x[end], y[end]))
            for j in (begin, end):
                stray = max(stray, _project(_chord(chords, fan, row), x[j], y[j])[0])
        chords[fan, row, _STRAY], chords[fan, row, _SLACK] = math.sqrt(stray), math.sqrt(stray) + gap
    return chords


@kernel
def _nearest(chords: Array, u: Array, v: Array, x: Array, squares: Array) -> None:
    """For every point, the nearest fine chord's squared distance and abscissa.

    Each coarse chord gathers the points that it might serve, so that every inner loop runs over points.
    """
    n, fan = len(u), chords.shape[1]
    lower, upper = np.empty((fan, n)), np.full(n, np.inf)
    for row in range(fan):
        chord, stray, slack = _chord(chords, fan, row), chords[fan, row, _STRAY], chords[fan, row, _SLACK]
        for i in range(n):
            distance = math.sqrt(_project(chord, u[i], v[i])[0])
            lower[row, i] = distance - stray
            upper[i] = distance + slack if distance + slack < upper[i] else upper[i]
    members, work = np.zeros(n + _VECTOR, np.uint64), np.zeros((4, n + _VECTOR))
    near_u, near_v, best, at = work[0], work[1], work[2], work[3]
    squares[:] = np.inf
    for row in range(fan):
        size = 0
        for i in range(n):
            members[unsigned(size)] = i
            size += lower[row, i] <= upper[i]
        if size == 0:
            continue
        for m in range(size):
            near_u[m], near_v[m], best[m] = u[members[m]], v[members[m]], squares[members[m]]
            at[m] = x[members[m]]
        for k in range(fan):
            chord = _chord(chords, row, k)
            for m in range((size + _VECTOR - 1) // _VECTOR * _VECTOR):
                square, foot = _project(chord, near_u[m], near_v[m])
                old_square, old_foot = best[m], at[m]
                best[m] = square if square < old_square else old_square
                at[m] = foot if square < old_square else old_foot
        for m in range(size):
            squares[members[m]], x[members[m]] = best[m], at[m]


@kernel
def _polish(rule: int, p: Array, u: Array, v: Array, x: Array, squares: Array, spacing: float) -> None:
    """Replace distances to chords by distances to the graph, with safeguarded Newton steps from x."""
    n = len(u)
    probe, image = np.empty((3, n)), np.empty((3, n))
    squares[:] = np.inf
    for share in _DIFFERENCES:
        h = spacing * share
        for i in range(n):
            probe[0, i], probe[1, i], probe[2, i] = x[i], x[i] - h, x[i] + h
        call_rule(rule, probe, p, image, 3 * n, 3 * n)
        for side in range(3):
            for i in range(n):
                square = (probe[side, i] - u[i]) ** 2 + (image[side, i] - v[i]) ** 2
                squares[i] = square if square < squares[i] else squares[i]
        for i in range(n):
            slope = (image[2, i] - image[1, i]) / (2 * h)
            bend = (image[2, i] - 2 * image[0, i] + image[1, i]) / (h * h)
            miss = image[0, i] - v[i]
            move = (x[i] - u[i] + miss * slope) / abs(1 + slope * slope + miss * bend)
            x[i] -= move if abs(move) < spacing else 0.0
    call_rule(rule, x, p, image, n, n)
    for i in range(n):
        square = (x[i] - u[i]) ** 2 + (image[0, i] - v[i]) ** 2
        squares[i] = square if square < squares[i] else squares[i]


@kernel
def _distances(rule: int, p: Array, u: Array, v: Array, middle: float, reach: float, polish: bool) -> Array:
    """Each point's least squared distance, widening the stretch of graph until nothing beyond it can be nearer."""
    squares, pending = np.empty(len(u)), np.arange(len(u))
    while True:
        fan = _GENTLE_FAN if not polish and _is_gentle(rule, p, middle, reach) else _FAN
        chords, kept = _cut_into_chords(rule, p, middle, reach, fan), 0
        for start in range(0, len(pending), _GROUP):
            group = pending[start : start + _GROUP].copy()
            near_u, near_v, x, found = u[group], v[group], np.zeros(len(group)), np.empty(len(group))
            _nearest(chords, near_u, near_v, x, found)
            if polish:
                _polish(rule, p, near_u, near_v, x, found, 2 * reach / fan**2)
            for m in range(len(group)):
                squares[group[m]], pending[kept] = found[m], group[m]
                kept += found[m] > (reach - abs(near_u[m] - middle)) ** 2
        if kept == 0 or not reach < _WIDEST:
            return squares
        pending, reach = pending[:kept], 2 * reach


@kernel
def _first_stretch(values: Array) -> tuple[float, float]:
    """The middle and half-width of a stretch of graph that spans one series. It depends on that series alone, but is
    rounded so that similar series share one. The middle is NaN if every value is missing."""
    low, high = np.inf, -np.inf
    for value in values:
        low = value if value < low else low
        high = value if value > high else high
    if low > high:
        return math.nan, math.nan
    reach = 2.0 ** math.ceil(math.log2(max(0.8 * (high - low), 1e-6 * abs(high), 1e-30)))
    return np.rint(2 * (low + high) / reach) * reach / 4, reach


@kernel
def sum_curve_distances(rule: int, p: Array, series: Array, polish: bool) -> Array:
    """For each row of `series`, the sum of the squared distances of its complete pairs. Without `polish` they are
    distances to the chords."""
    count, n = series.shape
    middles, reaches = np.empty(count), np.empty(count)
    for k in range(count):
        middles[k], reaches[k] = _first_stretch(series[k])
    totals, done = np.zeros(count), np.isnan(middles)
    u, v, ends = np.empty(count * n), np.empty(count * n), np.zeros(count + 1, np.int64)
    for leader in range(count):
        if done[leader]:
            continue
        rows = np.flatnonzero((middles == middles[leader]) & (reaches == reaches[leader]))
        pairs = 0
        for m, r in enumerate(rows):
            for i in range(n - 1):
                u[pairs], v[pairs] = series[r, i], series[r, i + 1]
                pairs += not math.isnan(series[r, i] + series[r, i + 1])
            ends[m + 1] = pairs
        squares = _distances(rule, p, u[:pairs], v[:pairs], middles[leader], reaches[leader], polish)
        for m, r in enumerate(rows):
            totals[r], done[r] = squares[ends[m] : ends[m + 1]].sum(), True
    return totals
