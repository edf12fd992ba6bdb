"""Jalalzai and Chambolle's J: R(u) = min Σ |p| over fields p with div p = Δu.

Its constraint needs a Poisson solve, not a stencil, so it exists only where the solvers work in
Fourier space: in deblurring. They take its ∇ from ROF1.
"""

from dataclasses import replace

from napari_tv.core.regularisers.rof1 import ROF1

J = replace(ROF1, name="j", title="J", solvers=())
