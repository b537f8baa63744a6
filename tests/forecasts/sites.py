"""Made-up sites, and reading the forecasts that an environment shows."""

import numpy as np

from soo_gym.data import Site


def random_site(seed, days=10, gaps=(), start=None, step_minutes=15):
    """Daily demand, gusty wind and a cloudy sun, with NaN over each (first, stop) of `gaps`."""
    day = 1440 // step_minutes
    rng, steps = np.random.default_rng(seed), days * day
    angle = np.arange(steps) * (2 * np.pi / day)

    def weather():
        return np.convolve(rng.normal(size=steps + 99), 0.9 ** np.arange(100), "valid") / 2.3

    demand = 6 - 2 * np.cos(angle) + 0.2 * weather()
    wind = np.clip(2 + weather(), 0, 4)
    solar = np.maximum(-3 * np.cos(angle), 0) / (1 + np.exp(-1 - weather()))
    for first, stop in gaps:
        wind[first:stop] = np.nan
    return Site(demand - wind - solar, demand, wind, solar, start, step_minutes=step_minutes)


def observations(env, **reset):
    """Every observation of one episode with all generators off, the final one included."""
    rows, truncated = [env.reset(**reset)[0]], False
    while not truncated:
        observation, _, _, truncated, _ = env.step(np.zeros_like(env.action_space.sample()))
        rows.append(observation)
    return np.array(rows)


def shown(env, **reset):
    """The forecasts in MW at each step of one episode."""
    return env.unwrapped.read_observation(observations(env, **reset)[:-1]).forecasts
