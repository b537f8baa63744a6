"""Text and pictures of a small site that buys and sells."""

import gymnasium as gym
import pytest

EPISODE = {"net_load": [-0.02] * 20 + [0.03] * 20, "import_price": 180, "export_price": 100}


def rendered(mode):
    """At the start, after selling, and after buying."""
    env = gym.make("GridMicrogrid-v0", forecaster="exact", split="test", render_mode=mode)
    env.reset(options=EPISODE)
    yield env.render()
    for _ in range(2):
        for _ in range(20):
            env.step([0])
        yield env.render()


def test_the_line_shows_the_trade_in_kw():
    _, sold, bought = (" ".join(line.split()) for line in rendered("ansi"))
    assert "sold 20.00 kW at 100.0/MWh" in sold and "bought 30.00 kW at 180.0/MWh" in bought
    assert "generators" not in sold


def test_sales_and_purchases_have_their_colours():
    colours = (0x00, 0x9E, 0x73), (0xCC, 0x79, 0xA7)
    frames = [frame[100:] for frame in rendered("rgb_array")]  # below the prices
    seen = [[(frame == x).all(axis=-1).sum() > 100 for x in colours] for frame in frames]
    assert seen == [[False, False], [True, False], [True, True]]


@pytest.mark.parametrize(("capacity", "shown"), [(0.002, "1.50 kW"), (2, "0.00 MW")])
def test_a_fleets_unit_follows_its_size(capacity, shown):
    env = gym.make("MicrogridDispatch-v0", capacities=capacity, render_mode="ansi")
    env.reset(options={"net_load": [0.0015]})
    env.step([1] * 6)
    assert env.render().endswith(shown)
