"""Sums over small lattices in exact fractions and 120 digits, with no code from the library."""

import math
from fractions import Fraction

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 120
#: Terms lighter than the largest by this, in the logarithm, are left out.
DEPTH = 62
#: A level with a pivot below this is an integral to 60 digits.
SMOOTH = Fraction(1, 15)


class TooManyPoints(Exception):
    pass


def fractions(values):
    return np.vectorize(Fraction, otypes=[object])(np.array(values, dtype=object))


def real(x):
    return mp.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else mp.mpf(x)


def fraction(x):
    sign, digits, exponent, _ = mp.mpf(x)._mpf_
    return (-1) ** sign * Fraction(int(digits)) * Fraction(2) ** exponent


PI = fraction(mp.pi)


def inverse(matrix):
    n = len(matrix)
    work = np.hstack([matrix, fractions(np.eye(n, dtype=int).tolist())])
    for k in range(n):
        pivot = next(i for i in range(k, n) if work[i, k])
        work[[k, pivot]] = work[[pivot, k]]
        work[k] = work[k] / work[k, k]
        for i in set(range(n)) - {k}:
            work[i] = work[i] - work[i, k] * work[k]
    return work[:, n:]


def triangle(form):
    """The unit upper triangular U and the pivots d with form = U' diag(d) U."""
    upper, pivots = form.copy(), []
    for k in range(len(form)):
        pivots.append(upper[k, k])
        upper[k] = upper[k] / upper[k, k]
        for i in range(k + 1, len(form)):
            upper[i] = upper[i] - upper[i, k] * upper[k]
    return upper, pivots


def reduced(form):
    """A unimodular matrix whose rows are an LLL-reduced basis."""
    rows, k = fractions(np.eye(len(form), dtype=int).tolist()), 1
    while k < len(form):
        for j in reversed(range(k)):
            rows[k] = rows[k] - round(triangle(rows @ form @ rows.T)[0][j, k]) * rows[j]
        upper, pivots = triangle(rows @ form @ rows.T)
        if pivots[k] < (Fraction(9, 10) - upper[k - 1, k] ** 2) * pivots[k - 1]:
            rows[[k - 1, k]], k = rows[[k, k - 1]], max(k - 1, 1)
        else:
            k += 1
    return rows


class Sum:
    """The weights exp(-(x - center)' form (x - center)) on the integer vectors."""

    def __init__(self, form, center):
        self.form, self.center, self.rows = form, center, reduced(form)
        self.upper, self.pivots = triangle(self.rows @ form @ self.rows.T)
        self.target = self.upper @ (inverse(self.rows).T @ center)

    def _below(self, level, chosen, energy, radius, floor, budget):
        if level < floor:
            yield chosen, energy
            return
        middle = self.target[level] - sum(
            u * x for u, x in zip(self.upper[level, level + 1 :], chosen, strict=True)
        )
        for x, step in (math.floor(middle), -1), (math.floor(middle) + 1, 1):
            while (total := energy + self.pivots[level] * (x - middle) ** 2) <= radius:
                budget[0] -= 1
                if budget[0] < 0:
                    raise TooManyPoints
                yield from self._below(level - 1, [x, *chosen], total, radius, floor, budget)
                x += step

    def _points(self, radius, floor=0):
        return list(self._below(len(self.pivots) - 1, [], Fraction(0), radius, floor, [30_000]))

    def _babai_energy(self, floor=0):
        x, energy = [], 0
        for level in reversed(range(floor, len(self.pivots))):
            middle = self.target[level] - sum(
                u * k for u, k in zip(self.upper[level, level + 1 :], x, strict=True)
            )
            x, energy = [round(middle), *x], energy + self.pivots[level] * (round(middle) - middle) ** 2
        return energy

    def points(self, radius=None, depth=DEPTH):
        """The points and their energies, up to `radius` or else to `depth` above the least."""
        found = self._points(self._babai_energy() + depth if radius is None else radius)
        return [(np.array(x, dtype=object) @ self.rows, energy) for x, energy in found]

    def log(self):
        floor = next((k for k, pivot in enumerate(self.pivots) if pivot > SMOOTH), len(self.pivots))
        energies = [energy for _, energy in self._points(self._babai_energy(floor) + DEPTH, floor)]
        return log_sum(energies) + sum(mp.log(mp.pi / real(pivot)) for pivot in self.pivots[:floor]) / 2

    def log_nonzero(self):
        origin = self.center @ self.form @ self.center
        if (share := -real(origin) - self.log()) < -1e-3:
            return self.log() + mp.log1p(-mp.exp(max(share, -1000)))
        shortest = min(
            (x - self.center) @ self.form @ (x - self.center) for row in self.rows for x in (row, -row)
        )
        return log_sum([energy for x, energy in self.points(shortest + DEPTH) if x.any()])

    def log_volume(self):
        return sum(mp.log(mp.pi / real(pivot)) for pivot in self.pivots) / 2

    def dual(self, turns):
        return Sum(PI**2 * inverse(self.form), turns)


def log_sum(energies):
    least = min(energies)
    return mp.log(
        mp.fsum(mp.exp(real(least - energy)) for energy in energies if energy < least + 300)
    ) - real(least)


def moments(points, basis):
    """The mean and the covariance in space, and the entropy."""
    least = min(energy for _, energy in points)
    points = [(x @ basis, real(energy - least)) for x, energy in points if energy < least + 300]
    mode, total = min(points, key=lambda point: point[1])[0], mp.fsum(mp.exp(-energy) for _, energy in points)
    chances = np.array([fraction(mp.exp(-energy) / total) for _, energy in points])
    steps = np.array([u - mode for u, _ in points])
    shift = chances @ steps
    entropy = mp.log(total) + mp.fsum(
        real(p) * energy for p, (_, energy) in zip(chances, points, strict=True)
    )
    return mode + shift, (steps.T * chances) @ steps - np.outer(shift, shift), entropy


def equal_entries(n, diagonal, coupling, center, phase):
    """The log of the sum for diagonal * I + coupling * J, with one center or phase for all coordinates."""
    center, steps = real(center), range(-6, 7)
    law = np.array([mp.exp(-real(diagonal) * (k - center) ** 2 + 1j * k * real(phase)) for k in steps])
    totals = np.array([mp.mpf(1)])
    for _ in range(n):
        totals = np.convolve(totals, law)
    weights = (mp.exp(-real(coupling) * (k - 6 * n - n * center) ** 2) for k in range(len(totals)))
    return mp.log(mp.re(mp.fdot(totals, weights)))


def riemann(omega, z, a, b, directions):
    """The oscillatory part and the log factor. Complex inputs are pairs of real and imaginary parts."""
    height = inverse(omega[1]) @ z[1]
    total = 0
    for x, energy in Sum(PI * omega[1], -height - a).points(depth=3 * DEPTH):
        m = x + a
        term = mp.exp(-real(energy)) * mp.expjpi(real((m @ omega[0] @ m + 2 * m @ (z[0] + b)) % 2))
        total += term * mp.fprod(2j * mp.pi * real(m @ direction) for direction in directions)
    return total, mp.pi * real(height @ z[1])
