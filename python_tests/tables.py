"""One known function in each domain, and tables of it as programs write them."""

import numpy as np
from models import matsubara, pole_sum
from scipy.special import eval_legendre

BETA, POLES, WEIGHTS = 10.0, np.array([-1.0, 0.5]), np.array([0.4, 0.6])
G = pole_sum(POLES, WEIGHTS)
IW, TAU, ORDERS = matsubara(BETA, 60), np.linspace(0, BETA, 101), np.arange(25)
Z = np.linspace(-2, 2, 41) + 0.2j
WINDOW = ("--window", -2, 2, "--n-w", 41, "--eta", 0.2)


def in_time(tau, poles=POLES, beta=BETA):
    return -(WEIGHTS * np.exp(-tau[:, None] * poles - np.logaddexp(0, -beta * poles))).sum(axis=1)


def in_legendre(orders, poles=POLES, beta=BETA):
    x, weights = np.polynomial.legendre.leggauss(200)
    integrals = eval_legendre(orders[:, None], x) @ (weights * in_time(beta * (x + 1) / 2, poles, beta))
    return np.sqrt(2 * orders + 1) * beta / 2 * integrals


def as_text(*columns, header="", number="{:.12e}", divider=" "):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    return header + "".join(divider.join(map(number.format, row)) + "\n" for row in rows)
