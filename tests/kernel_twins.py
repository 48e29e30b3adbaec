"""Slow, obvious versions of single kernels, in NumPy and SciPy. `twins` has those of whole likelihoods."""

import itertools
import struct

import numpy as np
from scipy import optimize, special

from twoway_dist.kernels.emissions import forms
from twoway_dist.kernels.markov.jumps import CLOSES, OPENS, STARTS_STEP

# Markov chains


def forward_backward(emissions, transition, opening):
    """One short chain's log-likelihood, posteriors (window, state) and expected transitions, unscaled."""
    alpha = [opening * emissions[0]]
    for emission in emissions[1:]:
        alpha.append(alpha[-1] @ transition * emission)
    beta = [np.ones(len(opening))]
    for emission in emissions[:0:-1]:
        beta.insert(0, transition @ (emission * beta[0]))
    alpha = np.array(alpha)
    beta = np.array(beta)
    likelihood = alpha[-1].sum()
    transitions = transition * (alpha[:-1].T @ (emissions * beta)[1:])
    return np.log(likelihood), alpha * beta / likelihood, transitions / likelihood


def round_posteriors(posteriors, steps):
    return np.floor(posteriors.T * steps + 0.5), posteriors.argmax(1) + 1


def viterbi(log_emissions, log_transition, log_opening):
    """One chain's most probable path."""
    scores = [log_opening + log_emissions[0]]
    for logs in log_emissions[1:]:
        scores.append((scores[-1][:, None] + log_transition).max(0) + logs)
    path = [scores[-1].argmax()]
    for score in scores[-2::-1]:
        path.insert(0, (score + log_transition[:, path[0]]).argmax())
    return np.array(path)


def walk(transition, opening, uniforms, opens, state):
    path = []
    for uniform, is_first in zip(uniforms, opens, strict=True):
        state = drawn(opening if is_first else transition[state], uniform)
        path.append(state)
    return np.array(path)


def stationary(matrix):
    return np.linalg.solve((np.eye(len(matrix)) - matrix + 1).T, np.ones(len(matrix)))


def best_transition(counts, first):
    def loss(logits):
        matrix = special.softmax(logits.reshape(counts.shape), 1)
        return -(counts * np.log(matrix)).sum() - first @ np.log(stationary(matrix))

    best = optimize.minimize(loss, np.zeros(counts.size), jac="3-point")
    return special.softmax(best.x.reshape(counts.shape), 1)


# Optimisation


def bfgs_direction(points, steps, scale, flattest, first_guess):
    """BFGS with whole matrices, from a diagonal `first_guess` at the inverse of minus the Hessian."""
    inverse = np.diag(first_guess)
    for s, y in zip(np.diff(points, axis=0) * scale, -np.diff(steps, axis=0) * scale, strict=True):
        curvature = max(abs(s @ y), flattest * (s @ s))
        y = y + (curvature - s @ y) / (s @ s) * s
        projection = np.eye(len(s)) - np.outer(s, y) / curvature
        inverse = projection @ inverse @ projection.T + np.outer(s, s) / curvature
    return inverse @ (steps[-1] * scale)


def limited_step(point, step, direction, information, reach):
    share = min(1, reach * np.linalg.norm(step * np.sqrt(information)) / np.linalg.norm(direction))
    move = np.where(information > 1e-6, share * direction / np.sqrt(information), step)
    return point + move, 2 * reach if share < 1 else reach


def _squared_distances(points, centres):
    return ((points[:, None] - centres) ** 2).sum(2)


def nearest(points, centres):
    return _squared_distances(points, centres).argmin(1)


def centres_of(points, labels, groups):
    members = labels == np.arange(groups)[:, None]
    sizes = members.sum(1)
    return members @ points / np.maximum(sizes, 1)[:, None], sizes


def drawn(weights, uniform):
    return np.cumsum(weights).searchsorted(uniform * weights.sum())


def k_means(points, centres, fixed, uniforms, rounds):
    centres = centres.copy()
    seeded = fixed.copy()
    for group in np.flatnonzero(~fixed):
        weights = _squared_distances(points, centres[seeded]).min(1) if seeded.any() else np.ones(len(points))
        centres[group] = points[drawn(weights, uniforms[group])]
        seeded[group] = True
    for _ in range(rounds):
        means, sizes = centres_of(points, nearest(points, centres), len(centres))
        centres = np.where(((sizes > 0) & ~fixed)[:, None], means, centres)
    return centres


def changed_totals(table, sums, lines, changes):
    return [(table + sums[part] @ (lines[new] - lines[old])).max(1).sum() for part, old, new in changes]


# Emissions and terms


def rising_sums(x, values, weights):
    value = special.gammaln(x + values) - special.gammaln(x)
    first, second = (special.polygamma(n, x + values) - special.polygamma(n, x) for n in (0, 1))
    return weights @ value, weights @ first, weights @ second


def power_sums(cells, centres, posterior):
    """(feature, state, power)."""
    powers = (cells - centres[:, None])[..., None] ** np.arange(3)
    return np.einsum("ijp,jv->ivp", np.where(np.isnan(cells)[..., None], 0, powers), posterior)


def form_moments(form, means, cells, shift, posterior):
    """(state, moment) of one feature's cells, with each state's m in `means` and no covariates.

    It knows one plain form, QUADRATIC, and one cellwise form, EXPONENTIAL.
    """
    y = cells[:, None]
    e = means + np.reshape(shift, (-1, 1))
    by_cell = {
        forms.QUADRATIC: [1, y - e, (y - e) ** 2],
        forms.EXPONENTIAL: [1, y * e - np.exp(e), 0, 0, y - np.exp(e), np.exp(e)],
    }[form]
    return np.column_stack([np.where(np.isnan(y), 0, posterior * x).sum(0) for x in by_cell])


def cut_tiles(opens, size):
    windows = len(opens) - 1
    bounds = [0]
    while bounds[-1] < windows:
        reachable = range(bounds[-1] + 1, min(bounds[-1] + size, windows) + 1)
        bounds.append(max((j for j in reachable if opens[j]), default=reachable[-1]))
    return bounds


def weighted(clusters, shares, first, gradient, moments, count):
    """The three statistics are (pair, ...)."""
    by_cluster = (clusters == np.arange(count)[:, None]) * shares
    return shares @ first, np.tensordot(shares, gradient, 1), np.tensordot(by_cluster, moments, 1)


# Sparse cells


def _stretches(values, cuts=()):
    """(start, stop) of each stretch of equal values, where NaN equals NaN."""
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    return list(itertools.pairwise(sorted({0, len(values), *cuts, *(np.flatnonzero(~same) + 1)})))


def runs_of(cells):
    """The fields of `Runs`."""
    by_feature = [[(a, b, row[a]) for a, b in _stretches(row) if row[a] != 0] for row in cells]
    start, stop, value = np.array([run for runs in by_feature for run in runs]).reshape(-1, 3).T.copy()
    firsts = np.cumsum([0, *map(len, by_feature)])
    return firsts, start.astype(np.int32), stop.astype(np.int32), value, cells.shape[1]


def cells_of(runs):
    cells = np.zeros((runs.features, runs.windows))
    for n, i in enumerate(runs.owners()):
        cells[i, runs.start[n] : runs.stop[n]] = runs.value[n]
    return cells


def excerpt(cells, rows, starts, stops):
    return np.hstack([cells[rows, start:stop] for start, stop in zip(starts, stops, strict=True)])


def blank(cells, starts, stops):
    cells = cells.copy()
    for start, stop in zip(starts, stops, strict=True):
        cells[:, start:stop] = np.nan
    return cells


def side_by_side(parts):
    return np.hstack([cells_of(runs) for runs in parts])


def _covers(runs):
    """(window, run)."""
    windows = np.arange(runs.windows)[:, None]
    return (runs.start <= windows) & (windows < runs.stop)


def coverage(runs, chosen):
    return (_covers(runs) & chosen).sum(1)


def entries_by_window(runs, rows, skipped):
    """Each window's list of (row, value)."""
    values = np.nan_to_num(runs.value, nan=1)
    listed = _covers(runs) & (rows >= 0) & ~skipped[:, None]
    return [list(zip(rows[chosen], values[chosen], strict=True)) for chosen in listed]


def number_patterns(entries, masks, cuts):
    """The distinct windows' lists of (row, value), and the (pattern, length) of each stretch."""
    windows = [[(mask, 1), *listed] for mask, listed in zip(masks, entries, strict=True)]
    patterns = [window for j, window in enumerate(windows) if window not in windows[:j]]
    numbers = np.array([patterns.index(window) for window in windows])
    return patterns, [(numbers[a], b - a) for a, b in _stretches(numbers, np.flatnonzero(cuts))]


def line_up(cells, bounds):
    """The (value, length, flags) of each stretch."""
    return [
        (row[a], b - a, STARTS_STEP * (a == 0) + OPENS * (a in bounds) + CLOSES * (b in bounds))
        for row in cells
        for a, b in _stretches(row, bounds)
    ]


def _matrix_of(entries, rows):
    patterns = len(entries.firsts) - 1
    matrix = np.zeros((patterns, rows))
    places = np.repeat(np.arange(patterns), np.diff(entries.firsts)), entries.row
    np.add.at(matrix, places, entries.value if len(entries.value) else 1)
    return matrix


def entries_times(entries, table):
    return _matrix_of(entries, len(table)) @ table


def entries_transposed_times(entries, given, rows):
    return _matrix_of(entries, rows).T @ given


def exponentiate_rows(logs):
    return np.exp(logs - logs.max(1, keepdims=True)), logs.max(1)


# Preprocessing


def bam_fields(data):
    """(field, record), for whole records."""
    records = []
    while data:
        fixed = struct.unpack_from("<iiiBBHHHiiii", data)
        size, chrom, start, name_bytes, quality, _, operations, flag, _, _, mate_start, length = fixed
        cigar = struct.unpack_from(f"<{operations}I", data, 36 + name_bytes)
        span = sum(x // 16 for x in cigar if "MIDNSHP=X"[x % 16] in "MDN=X")
        records.append((chrom, start, start + max(span, 1), flag, quality, mate_start, length))
        data = data[4 + size :]
    return np.array(records).T


def overlaps(start, end, value, window_start, window_end):
    signal = np.full(max(end.max(), window_end.max()), np.nan)
    for a, b, x in zip(start, end, value, strict=True):
        signal[a:b] = x
    covered = [signal[a:b][~np.isnan(signal[a:b])] for a, b in zip(window_start, window_end, strict=True)]
    return np.array([(len(x), x.sum(), x.max(initial=-np.inf)) for x in covered]).T


def adjusted_rand(one, other):
    """From every ordered pair of windows."""
    kept = (one > 0) & (other > 0)
    distinct = ~np.eye(kept.sum(), dtype=bool)
    first, second = (np.equal.outer(x[kept], x[kept])[distinct] for x in (one, other))
    chance = first.mean() * second.mean()
    return ((first & second).mean() - chance) / ((first.mean() + second.mean()) / 2 - chance)


def doubled_ranks(values, others):
    return (others < values[:, None]).sum(1) + (others <= values[:, None]).sum(1)


def normal_scores(doubled, count):
    return np.where(doubled > 0, special.ndtri(doubled / (2 * count)), np.nan)


def buckets(values):
    """The keys' lower halves in the order of their buckets, the buckets' bounds, and that order."""
    bits = (values + np.float32(0)).view(np.uint32)
    keys = np.select([np.isnan(values), values < 0], [np.uint32(2**32 - 1), ~bits], bits | np.uint32(2**31))
    order = np.argsort(keys >> 16, kind="stable")
    return keys[order] % 2**16, (keys[order] >> 16).searchsorted(np.arange(2**16 + 1)), order


def _scramble(x):
    x %= 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def _bits(value):
    return int(np.float64(value).view(np.uint64))


def summarise(cells, start):
    counts = (~np.isnan(cells)).sum(1)
    means = np.nansum(cells, 1) / np.maximum(counts, 1)
    squares = np.nansum((cells - means[:, None]) ** 2, 1)
    digest = 0
    for i, j in np.argwhere(cells != 0).tolist():
        bits = 1 if np.isnan(cells[i, j]) else _bits(cells[i, j])
        digest += (_scramble(bits ^ _scramble(i + 1)) | 1) * (_scramble(start + j + 1) - _scramble(start + j))
    return np.array([counts, means, squares]), ~np.isnan(cells).all(0), digest % 2**64


def first_format_hash(row, feature, start):
    place = _scramble(feature + 1) + start
    return sum(_scramble(_bits(y) ^ _scramble(place + j)) for j, y in enumerate(row) if y == y) % 2**64


def coin_flips(key, rows, start, stop):
    seeds = [_scramble(key + _scramble(i + 1)) for i in rows]
    return [[_scramble(seed + j * 0x9E3779B97F4A7C15) >> 63 for j in range(start, stop)] for seed in seeds]


def shifted_overlaps(states, is_annotated, shifts, count):
    """From each base's state, with -1 for none, and whether it is annotated."""
    return [[np.sum(np.roll(is_annotated, shift) & (states == v)) for v in range(count)] for shift in shifts]
