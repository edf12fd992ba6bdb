"""The pointwise steps of the Fourier-space ADMM, each in one pass.

A split variable is kept as its state s, whose proximal map z is the variable and whose rest
``ρ·(s − z)`` is its multiplier. Given the newest estimate m, a step is ``s += RELAX·(m − z)``,
and the next least-squares problem aims at the reflection ``t = 2z − s``.
"""

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.runtime.jit import inner, kernel

RELAX = 1.8
CHUNK = 1024
EXACT, CLIPPED = 1, 2  # what the data say of a sample: its value, or the least that it can be


@inner
def _add_squares(total: Array, values: Array) -> None:
    for i in range(len(total)):
        total[i] += values[i] * values[i]


@inner
def _shrinkage(kept: Array, square: Array, counted: Array, threshold: float, damp: float) -> None:
    """Find the share of s that the proximal map keeps."""
    zero, one, tiny = kept.dtype.type(0), kept.dtype.type(1), kept.dtype.type(1e-30)
    for i in range(len(kept)):
        share = max(zero, one - threshold / np.sqrt(square[i] + tiny))
        kept[i] = damp * share if counted[i] else damp


@inner
def _step(
    s: Array, t: Array, m: Array, kept: Array, inside: Array, carry: float, square: Array
) -> tuple[float, float]:
    zero, relax = s.dtype.type(0), s.dtype.type(RELAX)
    lag = pairing = zero
    for i in range(len(kept)):
        estimate = m[i] + carry * t[i] if inside[i] else zero
        state = s[i] if inside[i] else zero
        miss = estimate - kept[i] * state
        square[i] += estimate * estimate
        lag += miss * miss
        pairing += miss * (state - kept[i] * state)
        s[i] = state + relax * miss
    return lag, pairing


@inner
def _costs(
    new: Array, old: Array, kept: Array, inside: Array, counted: Array
) -> tuple[float, float, float, float]:
    """Return Σ|m|, Σ|m|², Σ|z| and Σ|z|²."""
    zero = length = square = z_length = z_square = new.dtype.type(0)
    for i in range(len(kept)):
        z = kept[i] * kept[i] * old[i] if inside[i] else zero
        length += np.sqrt(new[i]) if counted[i] else zero
        square += new[i]
        z_length += np.sqrt(z) if counted[i] else zero
        z_square += z
    return length, square, z_length, z_square


@inner
def _reflect(t: Array, s: Array, kept: Array) -> None:
    for i in range(len(kept)):
        t[i] = (kept[i] + kept[i]) * s[i] - s[i]


@kernel
def shrink(
    s: Array,
    t: Array,
    m: Array,
    inside: Array,
    counted: Array,
    numbers: Array,
    sums: Array,
    scratch: Array,
    a: int,
    b: int,
) -> None:
    """Step the rows of one norm on samples a to b. With `carry`, the estimate is m + t.

    `sums` gains Σ|m|, Σ|m|², Σ|z|, Σ|z|², ‖m − z‖² and ⟨m − z, s − z⟩.
    """
    threshold, damp, carry = numbers[0], numbers[1], numbers[2]
    for at in range(a, b, CHUNK):
        n = min(CHUNK, b - at)
        old, new, kept = scratch[0, :n], scratch[1, :n], scratch[2, :n]
        for i in range(n):
            old[i] = new[i] = 0
        for row in range(len(s)):
            _add_squares(old, s[row, at:])
        _shrinkage(kept, old, counted[at:], threshold, damp)
        for row in range(len(s)):
            lag, pairing = _step(
                s[row, at:], t[row, at:], m[row, at:], kept, inside[at:], carry, new
            )
            sums[4] += lag
            sums[5] += pairing
        for k, cost in enumerate(_costs(new, old, kept, inside[at:], counted[at:])):
            sums[k] += cost
        for i in range(n):
            old[i] = 0
        for row in range(len(s)):
            _add_squares(old, s[row, at:])
        _shrinkage(kept, old, counted[at:], threshold, damp)
        for row in range(len(s)):
            _reflect(t[row, at:], s[row, at:], kept)


@kernel
def fit(s: Array, m: Array, f: Array, status: Array, gamma: float) -> tuple[float, float, float]:
    """Step the split of the blurred image, and overwrite m with the reflection.

    Return ‖m − f‖² and ‖m − z‖² on the observed samples, and ‖m − z‖² on the others.
    """
    zero, relax = s.dtype.type(0), s.dtype.type(RELAX)
    share = s.dtype.type(1) / (s.dtype.type(1) + gamma)
    misfit = lag = loose = 0.0
    for i in range(len(s)):
        exact, clipped = status[i] == EXACT, status[i] == CLIPPED
        observed = exact | (clipped & (s[i] < f[i]))
        pull = share if observed else zero
        miss, residual = m[i] - s[i] - pull * (f[i] - s[i]), m[i] - f[i]
        misfit += residual * residual if exact | (clipped & (residual < zero)) else zero
        lag += miss * miss if observed else zero
        loose += zero if observed else miss * miss
        s[i] += relax * miss
        pull = share if exact | (clipped & (s[i] < f[i])) else zero
        m[i] = s[i] + (pull + pull) * (f[i] - s[i])
    return misfit, lag, loose


@kernel
def bound(s: Array, m: Array, t: Array, floor: float) -> tuple[float, float]:
    """Step the split of the bounded image; return ⟨m − z, s − z⟩ and ‖m − z‖²."""
    relax, pairing, lag = s.dtype.type(RELAX), 0.0, 0.0
    for i in range(len(s)):
        z = max(s[i], floor)
        miss = m[i] - z
        pairing += miss * (s[i] - z)
        lag += miss * miss
        s[i] += relax * miss
        t[i] = floor + abs(s[i] - floor)
    return pairing, lag


@kernel
def solve(v: Array, t: Array, u: Array, k: Array, power: Array, numbers: Array) -> None:
    """Solve the least-squares problem at each frequency; complex numbers come as real pairs.

    In: the targets v of k∗u, t of KᵀK·u, and u of u itself, with penalties γ, ρ and η.
    Without the J variant, the caller adds u's target to t's, and u is not read.
    Out: u; v = k∗u; and t = u, or for the J variant the potential φ with p = t + ∇φ.
    """
    gamma, rho, eta, curl = numbers[0], numbers[1], numbers[2], numbers[3]
    zero, one, own = v.dtype.type(0), v.dtype.type(1), eta * curl
    for i in range(len(power)):
        re, im = 2 * i, 2 * i + 1
        k_re, k_im, t_re, t_im = k[re], k[im], t[re], t[im]
        scale = one / (gamma * (k_re * k_re + k_im * k_im) + rho * power[i] + eta)
        u_re = scale * (gamma * (k_re * v[re] + k_im * v[im]) + rho * t_re + own * u[re])
        u_im = scale * (gamma * (k_re * v[im] - k_im * v[re]) + rho * t_im + own * u[im])
        inverse = curl / power[i] if power[i] > zero else zero
        u[re], u[im] = u_re, u_im
        v[re], v[im] = k_re * u_re - k_im * u_im, k_re * u_im + k_im * u_re
        t[re], t[im] = u_re - inverse * t_re, u_im - inverse * t_im
