"""A past step of one episode, played again with measurements in place of the model's flows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from soo_gym._support.checks import number
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.step_model import State, StepResult

_METER_ERROR = 0.03  # the share of a rating by which a reading of power may be off
_PLAUSIBLE = 1000  # times the plant's power, for a flow without a rating


def ranges(plant: Plant) -> dict[str, tuple[float, float]]:
    """The flows that can be measured, by their names in `info`, and the MW that each can be."""
    most = _PLAUSIBLE * plant.power_scale
    found = {
        "battery_flow": (-plant.battery.charge_limit, plant.battery.power),
        "generation": (0.0, plant.total_capacity),
        "unserved": (0.0, most),
    }
    if plant.grid is not None:
        found["imported"] = 0.0, min(plant.grid.import_limit, most)
        found["exported"] = 0.0, min(plant.grid.export_limit, most)
    return found


def checked(plant: Plant, name: str, reading: object) -> float:
    """A reading of a flow in MW, which may pass its range by a meter's error."""
    value, (low, high) = number(name, reading), ranges(plant)[name]
    error = 2 * _METER_ERROR * min(high - low, plant.power_scale)
    if not low - error <= value <= high + error:
        raise ValueError(f"{name} must be from {low:g} to {high:g} MW, got {value:g}")
    return value


class Replay(NamedTuple):
    """The step from `before` under `action`, with the problem's inputs, in which `running` ran."""

    problem: HybridProblem
    before: State
    action: Any
    running: Any

    def _from(self, stored: float, share: float) -> StepResult:
        action = [*self.action[:-1].tolist(), share]
        return self.problem.happened((*self.before[:-1], stored), action, self.running)

    def within(self, giving: float, taking: float, share: float | None = None) -> StepResult:
        """With a battery that can give as if it held `giving` MWh, and take as if `taking`."""
        share = float(self.action[-1]) if share is None else share
        out = self._from(giving, share)
        if out.flow > 0 or giving == taking:
            return out
        into = self._from(taking, share)
        return into if into.flow <= 0 else out

    def towards(self, stored: float, target: float) -> StepResult:
        """With the flow that is nearest to taking the battery from `stored` to `target`."""
        model = self.problem.model
        return self._from(stored, model.share(model.flow_to(stored, target)))

    def with_flow(self, flow: float, giving: float) -> StepResult:
        """With a measured flow, from a battery that is thought to hold `giving` MWh.

        A meter's error is not booked as unserved load, unless the battery was indeed running out.
        """
        model, battery = self.problem.model, self.problem.plant.battery
        given = -model.gain(0.0, max(flow, 0.0))
        perhaps = min(given - model.gain(0.0, _METER_ERROR * battery.power), max(given, giving))
        result = self.within(min(perhaps, battery.energy), 0.0, model.share(flow))
        if result.unserved > 0:
            result = self.within(min(given, battery.energy), 0.0, model.share(flow))
        return result

    def with_items(self, result: StepResult, flows: Mapping[str, float]) -> StepResult:
        """`result` with each measured flow other than the battery's, at its own cost."""
        if not flows.keys() - {"battery_flow"}:
            return result
        model = self.problem.model
        items = {k: max(x, 0.0) for k, x in flows.items() if k != "battery_flow"}
        # A grid that carries power one way, and is measured, carried none the other way.
        for way, other in (("imported", "exported"), ("exported", "imported")):
            if items.get(way):
                items.setdefault(other, 0.0)
        curve = model.supply_curve(tuple(result.state[: model.size]))
        return model.costed(curve, self.problem.inputs, result._replace(**items))
