"""The exchange kernel: a tabu walk over subsets of columns, on an orthogonal factorisation.

Z is Q'[A | y], triangular in the k chosen columns R. Let W be inv(R) times its first k rows, b the last column of W
(the coefficients) and h_i the squared norm of row i of inv(R). From the rows below, let d_j be the squared norm of
column j and c_j its product with y. Exchanging chosen column i for column j then gives the sum of squares

    RSS + b_i^2/h_i - (c_j + b_i W_ij/h_i)^2 / (d_j + W_ij^2/h_i)

so one pass prices every exchange. A column leaves by Givens rotations and enters by a Householder reflection, which
also yields d and c. The Gram matrix would be cheaper, but would square a condition number of 1e12.

Columns have unit norm. `floor` is the norm below which what is new in a column counts as rounding error.
"""

import numpy as np
from numpy.typing import NDArray

from fitting.terms.compiled import kernel
from fitting.terms.jet import Array

Indices = NDArray[np.int64]


@kernel
def _lines(count: int, n: int) -> Array:
    """Work space that starts on a cache line, as Z does."""
    memory = np.empty(count * n + 8)
    first = (64 - np.int64(memory.ctypes.data) % 64) % 64 // 8
    return memory[first : first + count * n].reshape((count, n))


@kernel
def _measure(Z: Array, k: int, d: Array, c: Array) -> None:
    m, n = Z.shape
    for j in range(n):
        d[j] = c[j] = 0.0
    for r in range(k, m):
        y = Z[r, n - 1]
        for j in range(n):
            d[j] += Z[r, j] * Z[r, j]
            c[j] += Z[r, j] * y


@kernel
def _enter(Z: Array, k: int, new: int, d: Array, c: Array, v: Array, t: Array) -> None:
    """Make `new` the chosen column number k. Rows go four at a time, which saves loads and stores of t, d and c."""
    m, n = Z.shape
    norm = 0.0
    for r in range(k, m):
        v[r] = Z[r, new]
        norm += v[r] * v[r]
    if norm == 0.0:
        _measure(Z, k + 1, d, c)
        return
    norm = np.sqrt(norm) if v[k] >= 0 else -np.sqrt(norm)
    v[k] += norm
    scale = 1.0 / (norm * v[k])
    whole = m - (m - k - 1) // 4 * 4
    for j in range(n):
        t[j] = d[j] = c[j] = 0.0
    for r in range(k, whole):
        v0 = v[r] * scale
        for j in range(n):
            t[j] += v0 * Z[r, j]
    for r in range(whole, m, 4):
        v0, v1, v2, v3 = v[r] * scale, v[r + 1] * scale, v[r + 2] * scale, v[r + 3] * scale
        z0, z1, z2, z3 = Z[r], Z[r + 1], Z[r + 2], Z[r + 3]
        for j in range(n):
            t[j] += v0 * z0[j] + v1 * z1[j] + v2 * z2[j] + v3 * z3[j]
    ty = t[n - 1]
    for r in range(k, whole):
        v0, z0 = v[r], Z[r]
        y0, below = z0[n - 1] - v0 * ty, 1.0 if r > k else 0.0
        for j in range(n):
            a0 = z0[j] - v0 * t[j]
            z0[j] = a0
            d[j] += below * a0 * a0
            c[j] += below * a0 * y0
    for r in range(whole, m, 2):
        v0, v1, z0, z1 = v[r], v[r + 1], Z[r], Z[r + 1]
        y0, y1 = z0[n - 1] - v0 * ty, z1[n - 1] - v1 * ty
        for j in range(n):
            a0, a1 = z0[j] - v0 * t[j], z1[j] - v1 * t[j]
            z0[j], z1[j] = a0, a1
            d[j] += a0 * a0 + a1 * a1
            c[j] += a0 * y0 + a1 * y1
    for r in range(k + 1, m):
        Z[r, new] = 0.0
    d[new] = c[new] = 0.0


@kernel
def _leave(Z: Array, chosen: Indices, k: int, i: int) -> None:
    """Take out chosen column number i of k. Row k - 1 joins the rows below; d and c do not know of it yet."""
    for r in range(i, k - 1):
        column = chosen[r] = chosen[r + 1]
        upper, lower = Z[r], Z[r + 1]
        norm = np.sqrt(upper[column] * upper[column] + lower[column] * lower[column])
        if norm > 0.0:
            cos, sin = upper[column] / norm, lower[column] / norm
            for j in range(Z.shape[1]):
                upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
        lower[column] = 0.0


@kernel
def _invert(Z: Array, chosen: Indices, k: int, W: Array, h: Array, row: Array) -> None:
    n = Z.shape[1]
    for i in range(k - 1, -1, -1):
        w, z = W[i], Z[i]
        scale = 1.0 / z[chosen[i]]
        for j in range(n):
            w[j] = z[j] * scale
        for later in range(i + 1, k - 1, 2):
            f0, f1, w0, w1 = z[chosen[later]] * scale, z[chosen[later + 1]] * scale, W[later], W[later + 1]
            for j in range(n):
                w[j] -= f0 * w0[j] + f1 * w1[j]
        if (k - 1 - i) % 2:
            f0, w0 = z[chosen[k - 1]] * scale, W[k - 1]
            for j in range(n):
                w[j] -= f0 * w0[j]
        row[i], h[i] = scale, scale * scale
        for later in range(i + 1, k):
            total, column = 0.0, chosen[later]
            for r in range(i, later):
                total += row[r] * Z[r, column]
            row[later] = -total / Z[later, column]
            h[i] += row[later] * row[later]


@kernel
def reduce_rows(Z: Array, floor: float) -> int:
    """Pivoted QR in place, stopped where no column has more than `floor` left. Returns the rows that still matter."""
    m, n = Z.shape
    d, c, t, v = np.empty(n), np.empty(n), np.empty(n), np.empty(m)
    _measure(Z, 0, d, c)
    for k in range(m):
        new = 0
        for j in range(n - 1):
            if d[j] > d[new]:
                new = j
        if d[new] <= floor * floor:
            for j in range(n):
                Z[k, j] = 0.0
            Z[k, n - 1] = np.sqrt(d[n - 1])
            return k + 1
        _enter(Z, k, new, d, c, v, t)
    return len(Z)


@kernel
def stepwise(Z: Array, start: Indices, size: int, enough: float, floor: float) -> Indices:
    """Choose `start`, then drop the least useful columns or add the most useful, until there are `size` of them.

    Adding stops early once the sum of squares is `enough`, or when only dependent columns are left.
    """
    m, n = Z.shape
    most = min(max(size, len(start)), m)
    chosen, W = np.empty(most, np.int64), np.empty((most, n))
    d, c, t, v, h = np.empty(n), np.empty(n), np.empty(n), np.empty(m), np.empty(most)
    _measure(Z, 0, d, c)
    k = 0
    for new in start:
        if k < most and d[new] > floor * floor:
            _enter(Z, k, new, d, c, v, t)
            chosen[k] = new
            k += 1
    while k > size:
        _invert(Z, chosen, k, W, h, v)
        old = 0
        for i in range(k):
            if W[i, n - 1] * W[i, n - 1] / h[i] < W[old, n - 1] * W[old, n - 1] / h[old]:
                old = i
        _leave(Z, chosen, k, old)
        k -= 1
        _measure(Z, k, d, c)
    while k < min(size, most) and (k == 0 or d[n - 1] > enough):
        new, best = -1, -1.0
        for j in range(n - 1):
            gain = c[j] * c[j] / (d[j] + floor * floor)
            if d[j] > floor * floor and gain > best:
                new, best = j, gain
        if new < 0:
            break
        _enter(Z, k, new, d, c, v, t)
        chosen[k] = new
        k += 1
    return chosen[:k]


@kernel
def _remember(chosen: Indices, key: int, rss: float, found: Indices, keys: Indices, sums: Array) -> None:
    worst = 0
    for a in range(len(sums)):
        if keys[a] == key and sums[a] < np.inf:
            return
        if sums[a] > sums[worst]:
            worst = a
    if rss < sums[worst]:
        keys[worst], sums[worst] = key, rss
        for i in range(len(chosen)):
            found[worst, i] = chosen[i]


@kernel
def _best_exchange(
    W: Array, h: Array, d: Array, c: Array, ceiling: Array, movable: Indices, ridge: float, value: Array
) -> tuple[int, int, float]:
    """The place that leaves, the column that enters and the sum of squares after. Column j must beat ceiling[j]."""
    n, place, new, best = len(d), -1, -1, np.inf
    for i in movable:
        w, g = W[i], 1.0 / h[i]
        pull = w[n - 1] * g
        without, better = d[n - 1] + w[n - 1] * pull, 0
        # Most rows hold nothing better, which shows without a division.
        bar = min(best, 2 * without)
        for j in range(n):
            top, bottom = c[j] + pull * w[j], d[j] + g * w[j] * w[j] + ridge
            better += top * top > (without - (ceiling[j] if ceiling[j] < bar else bar)) * bottom
        if not better:
            continue
        for j in range(n):
            top, bottom = c[j] + pull * w[j], d[j] + g * w[j] * w[j]
            after = without - top * top / (bottom + ridge)
            value[j] = after if (bottom > ridge) & (after < ceiling[j]) else np.inf
        for j in range(n):
            if value[j] < best:
                place, new, best = i, j, value[j]
    return place, new, best


@kernel
def _exchange(
    Z: Array, chosen: Indices, place: int, new: int, W: Array, h: Array, d: Array, c: Array, v: Array, t: Array
) -> None:
    """Exchange, and bring W and h up to date by one rank-two step instead of a whole back substitution."""
    k, n = W.shape
    # v becomes column `place` of inv(R'R), by which the other coefficients make up for the one that leaves.
    for i in range(k):
        total = 1.0 if i == place else 0.0
        for r in range(place, i):
            total -= v[r] * Z[r, chosen[i]]
        v[i] = total / Z[i, chosen[i]]
    for i in range(k - 1, -1, -1):
        total = v[i]
        for r in range(i + 1, k):
            total -= Z[i, chosen[r]] * v[r]
        v[i] = total / Z[i, chosen[i]]
    share, leaving = np.empty(k), h[place]
    for i in range(k):
        share[i] = v[i] / leaving
    _leave(Z, chosen, k, place)
    _enter(Z, k - 1, new, d, c, v, t)
    chosen[k - 1], scale = new, 1.0 / Z[k - 1, new]
    z, gone = Z[k - 1], W[place]
    for j in range(n):
        t[j] = gone[j]
    for i in range(k - 1):
        source = i if i < place else i + 1
        f0, w, before = share[source], W[i], W[source]
        f1 = (before[new] - f0 * t[new]) * scale
        h[i] = max(h[source] - f0 * f0 * leaving, 1.0) + f1 * f1
        if i < place:
            for j in range(n):
                w[j] -= f0 * t[j] + f1 * z[j]
        else:
            for j in range(n):
                w[j] = before[j] - f0 * t[j] - f1 * z[j]
    for j in range(n):
        W[k - 1, j] = z[j] * scale
    h[k - 1] = scale * scale


@kernel
def walk(Z: Array, chosen: Indices, floor: float, dice: Array, codes: Indices, found: Indices, sums: Array) -> None:
    """From the state that `stepwise` leaves, make one exchange for each row of `dice` (random numbers below 1).

    Each takes the best exchange that is not tabu, uphill too. After a while without gain, a kick exchanges a few
    columns at random. The best distinct subsets met go into `found` and `sums`; `codes` are random, to hash them.
    """
    (m, n), k = Z.shape, len(chosen)
    work, v, h, movable = _lines(k + 5, n), np.empty(m), np.empty(k), np.empty(k, np.int64)
    d, c, t, value, ceiling, W = work[0], work[1], work[2], work[3], work[4], work[5:]
    free_at, keys, key = np.zeros(n, np.int64), np.zeros(len(sums), np.int64), 0
    for j in chosen:
        key ^= codes[j]
    _measure(Z, k, d, c)
    _remember(chosen, key, d[n - 1], found, keys, sums)
    record = recent = d[n - 1]
    idle, kicks, trusted, spare, ridge = 0, 0, 0, 0, floor * floor
    for j in range(n - 1):
        spare += d[j] > ridge
    tenure = min(2 + k // 2, 1 + spare // 3)
    for step in range(len(dice)):
        if not trusted:
            _invert(Z, chosen, k, W, h, v)
            trusted = 25
        for j in range(n):
            ceiling[j] = record * (1 - 1e-7) if free_at[j] > step else np.inf
        count, ceiling[n - 1] = 0, -np.inf
        for i in range(k):
            movable[count], ceiling[chosen[i]] = i, -np.inf
            count += i == int(dice[step, 0] * k) if kicks else free_at[chosen[i]] <= step
        place, new, promised = _best_exchange(W, h, d, c, ceiling, movable[:count], ridge, value)
        if new < 0:
            continue
        if kicks:
            new = int(dice[step, 1] * n)
            while value[new] == np.inf:
                new = (new + 1) % n
            promised = value[new]
        old = chosen[place]
        _exchange(Z, chosen, place, new, W, h, d, c, v, t)
        # Z stays exact to rounding, but the updates of W and h can lose digits. That shows in a broken promise.
        trusted = trusted - 1 if abs(d[n - 1] - promised) < 1e-3 * d[n - 1] else 0
        free_at[old] = step + 2 + int(tenure * (0.5 + dice[step, 1]))
        free_at[new] = step + 1 + int(dice[step, 0] * min(k, 2 + k // 5)) + kicks
        key ^= codes[old] ^ codes[new]
        _remember(chosen, key, d[n - 1], found, keys, sums)
        record, idle = min(record, d[n - 1]), idle + 1
        if kicks or d[n - 1] < recent * (1 - 1e-7):
            recent, idle, kicks = d[n - 1], 0, max(kicks - 1, 0)
        elif idle > 20 + 2 * k:
            kicks = 2 + int(dice[step, 0] * (1 + k // 4))
