"""A genus 2 solution of the Kadomtsev-Petviashvili equation. Writes kp_waves.png.

u = 2 (log θ)_xx, with θ = θ(U x + V y + W t | Ω), solves 3 u_yy = (4 u_t - 6 u u_x - u_xxx)_x when θ
meets Hirota's bilinear equation. In genus 2 any Ω and U have such V and W, which are found here by
asking that equation to hold at a few points.
"""

import matplotlib.pyplot as plt
import numpy as np
from thetasum import RiemannTheta

theta = RiemannTheta(1j * np.array([[0.7, 0.25], [0.25, 0.7]]))
U, (e1, e2) = np.array([1.0, 1.0]), np.eye(2)

# With V = v (1, -1), the equation (D_x⁴ - 4 D_x D_t + 3 D_y² + d) θ·θ = 0 is linear in W, v² and d.
requests = [[], [U], [U] * 2, [U] * 3, [U] * 4, [e1], [e2], [U, e1], [U, e2], [e1 - e2], [e1 - e2] * 2]
points = np.random.default_rng(1).random((12, 2))
f, x1, x2, x3, x4, a, b, xa, xb, y1, y2 = theta.derivatives(points, requests).real.T
terms = np.column_stack([-4 * (f * xa - x1 * a), -4 * (f * xb - x1 * b), 3 * (f * y2 - y1**2), f**2])
wanted = -(f * x4 - 4 * x1 * x3 + 3 * x2**2)
solution = np.linalg.lstsq(terms, wanted, rcond=None)[0]
residual = np.abs(terms @ solution - wanted).max() / np.abs(wanted).max()
assert residual < 1e-12 and solution[2] > 0, "twelve equations in four unknowns hold only for a true solution"
V, W = np.sqrt(solution[2]) * (e1 - e2), solution[:2]
print(f"V = {V}, W = {W}, relative residual {residual:.1e}")

x, y = np.meshgrid(np.linspace(0, 4, 300), np.linspace(0, 3 / V[0], 220))
plt.pcolormesh(x, y, 2 * theta.log_hessian(x[..., None] * U + y[..., None] * V).real @ U @ U)
plt.colorbar(label="u at t = 0")
plt.xlabel("x")
plt.ylabel("y")
plt.savefig("kp_waves.png", dpi=120)
plt.close()
