"""The guides' recipes give their known answers, which are worked out here by other means."""

import re
from functools import cache

import numpy as np
import pytest
from manual_tools import ROOT, run_page
from scipy import integrate, linalg, stats
from statistics_tools import LIMIT, assert_estimate, assert_mean

RATE, SIGMA, LIFE = 0.05, 0.25, 0.5
DRIFT, DISCOUNT = RATE - SIGMA**2 / 2, np.exp(-RATE * LIFE)


def lognormal_call(mean, variance):
    """The discounted call at the strike 100, if log(price / 100) is normal."""
    d, cdf = mean / np.sqrt(variance), stats.norm.cdf
    return 100 * DISCOUNT * (np.exp(mean + variance / 2) * cdf(d + np.sqrt(variance)) - cdf(d))


def knock_in():
    mirrored = lognormal_call(2 * np.log(0.95) + DRIFT * LIFE, SIGMA**2 * LIFE)
    return 0.95 ** (2 * DRIFT / SIGMA**2) * mirrored


def lookback():
    def reached(level):
        b, law = np.log(level / 100), stats.norm(0, SIGMA * np.sqrt(LIFE))
        return law.sf(b - DRIFT * LIFE) + np.exp(2 * DRIFT * b / SIGMA**2) * law.sf(
            b + DRIFT * LIFE
        )

    return DISCOUNT * integrate.quad(reached, 100, 900)[0]


def asian():
    dates = np.arange(1, 7) / 12
    return lognormal_call(DRIFT * dates.mean(), SIGMA**2 * np.minimum.outer(dates, dates).mean())


def generator(n, h, drift):
    """Finite differences for the logarithm of the price, which is killed off the grid."""
    up, down = (SIGMA**2 / (2 * h * h) + sign * drift / (2 * h) for sign in (1, -1))
    return up * np.eye(n, k=1) + down * np.eye(n, k=-1) - (up + down) * np.eye(n)


def autocallable():
    h = -np.log(0.7) / 100
    x = h * np.arange(-400, 301)
    called, safe = np.clip(x / h + 0.5, 0, 1), slice(301, None)
    free, killed = (linalg.expm(generator(n, h, DRIFT) / 4) for n in (701, 400))
    fallen, bonus = 100 * np.exp(x), (100 - 100 * np.exp(x))[safe]
    for quarter in (4, 3, 2, 1):
        fallen = np.exp(-RATE / 4) * free @ (called * (100 + 2 * quarter) + (1 - called) * fallen)
        bonus = np.exp(-RATE / 4) * killed @ ((1 - called[safe]) * bonus)
    return fallen[400] + bonus[99]


def merton():
    h = -np.log(0.9) / 50
    x = h * np.arange(-49, 700)
    jumps = 3 * (h * stats.norm.pdf(x - x[:, None], -0.05, 0.1) - np.eye(len(x)))
    motion = generator(len(x), h, DRIFT - 3 * np.expm1(-0.045)) + jumps
    return DISCOUNT * (linalg.expm(LIFE * motion) @ np.maximum(100 * np.expm1(x), 0))[49]


def with_dividend():
    h = -np.log(0.9) / 50
    price = 100 * np.exp(h * np.arange(-49, 700))
    quarter = linalg.expm(generator(len(price), h, DRIFT) / 4)
    after = quarter @ np.maximum(price - 100, 0)
    return DISCOUNT * (quarter @ np.interp(price - 2, np.r_[90, price], np.r_[0, after]))[49]


def escapes_per_billion():
    near, far = (integrate.quad(lambda r: np.exp(r * r) / r, 0.5, end)[0] for end in (1, 5))
    return 1e9 * near / far


def race():
    first, *others = (stats.invgauss(1 / (1.5 * v), scale=2.25) for v in (1, 0.5, 0.2))
    return integrate.quad(lambda t: first.pdf(t) * others[0].sf(t) * others[1].sf(t), 0, 99)[0]


def upper_choice():
    return integrate.quad(lambda v: stats.norm.pdf(v, 0.5, 1) / (1 + np.exp(-2.4 * v)), -9, 9)[0]


RECIPES = {
    "options.md": {
        "knock_in": knock_in,
        "lookback": lookback,
        "asian": asian,
        "note": autocallable,
        "with_dividend": with_dividend,
        "merton": merton,
    },
    "decisions.md": {
        "chose_upper": upper_choice,
        "after_onset": lambda: (0.94030 + 0.57073) / 2,
        "first_wins": race,
        "leaky_wins": lambda: 0.59917,
        "intervals": lambda: 34.88731 + 2,
    },
    "architecture.md": {"rod_times": lambda: 0.5},
    "shapes.md": {"search_times": lambda: 2.346667, "per_billion": escapes_per_billion},
}
names_of = cache(lambda page: run_page(ROOT / "docs" / page))


@pytest.mark.parametrize("page", RECIPES)
def test_each_recipe_gives_the_answer_that_it_quotes(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    for name, reference in RECIPES[page].items():
        truth = reference()
        assert_mean(names_of(page)[name], truth)
        quoted = re.search(rf"print\({name}\.mean\(\)\)  # known: ([\d.]+)", text)[1]
        assert f"{truth:.{len(quoted.split('.')[1])}f}" == quoted


def test_the_greeks():
    names = names_of("options.md")
    errors = names["bumped"].standard_error
    assert_estimate(names["price"], 0.979241)
    assert abs(names["delta"] - 0.97176) < LIMIT * np.hypot(errors[0], errors[2])
    assert abs(names["gamma"] + 0.01442) < LIMIT * np.linalg.norm(errors * [4, 8, 4]) < 0.01442
