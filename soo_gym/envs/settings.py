"""An environment's arguments as attributes: those of a fault can change, and the rest refuse to."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from soo_gym.envs.observations import NO_FAULT
from soo_gym.forecasts.faults import ARGUMENTS, Fault

_Env = TypeVar("_Env")


class Default(int):
    """A number of steps that the caller did not give, and that may follow the step's length."""


EPISODE_STEPS, FORECAST_STEPS = Default(384), Default(10)


def steps_or(given: int | None, usual: int) -> int:
    """The number that the caller gave, or else `usual`."""
    return usual if given is None or isinstance(given, Default) else given


def checked_fault(fault: Any) -> Fault:
    """`fault` in plain numbers, and `NO_FAULT` itself if it equals that."""
    if not isinstance(fault, Fault):
        raise ValueError(f"fault must be a soo_gym.forecasts.Fault, got {fault!r}")
    fault = fault.checked(ARGUMENTS)
    return NO_FAULT if fault == NO_FAULT else fault


class FaultSetting:
    """One field of an environment's `fault`, under the name of its argument."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._field = name, Fault._fields[ARGUMENTS.index(name)]

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else getattr(env.fault, self._field)

    def __set__(self, env: Any, value: Any) -> None:
        env.fault = env.fault._replace(**{self._field: value})


class Fixed:
    """An attribute that keeps its first value, since nothing would heed another."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        try:
            return self if env is None else env._settings[self._name]
        except (AttributeError, KeyError):
            raise AttributeError(self._name) from None

    def __set__(self, env: Any, value: Any) -> None:
        check_unchanged(self._name, _settings(env).setdefault(self._name, value), value)


def _settings(env: Any) -> dict[str, Any]:
    # Not `vars(env)`: once that is asked for, Python reads every attribute more slowly.
    if not hasattr(env, "_settings"):
        env._settings = {}
    settings: dict[str, Any] = env._settings
    return settings


def check_unchanged(name: str, old: Any, new: Any) -> None:
    """Raise unless setting `name` to `new` would leave it as it is."""
    try:
        same = old is new or bool(np.all(np.asarray(old == new)))
    except (TypeError, ValueError):
        same = False
    if not same:
        raise AttributeError(
            f"{name} cannot change once the environment is made; make another with {name}=..."
        )


def fixed_settings(cls: type[_Env]) -> type[_Env]:
    """Make each argument of an environment's constructor a `Fixed` attribute, unless it has one.

    Otherwise `set_wrapper_attr` would store a new value that reads back and changes nothing. The
    attribute is what the constructor stored under that name, or else the argument as given.
    """
    construct = cls.__init__
    signature = inspect.signature(construct)
    names = [name for name in list(signature.parameters)[1:] if not hasattr(cls, name)]
    for name in names:
        setattr(cls, name, Fixed(name))

    @functools.wraps(construct)
    def construct_and_fix(self: _Env, *arguments: Any, **keywords: Any) -> None:
        settings = _settings(self)
        earlier = {name: settings.pop(name) for name in names if name in settings}  # a subclass's
        construct(self, *arguments, **keywords)
        given = signature.bind(self, *arguments, **keywords)
        given.apply_defaults()
        for name in names:
            settings.setdefault(name, earlier.get(name, given.arguments[name]))

    setattr(cls, "__init__", construct_and_fix)  # noqa: B010
    return cls


class Shared:
    """A `Fixed` attribute of a batch's single environment, seen from the batch."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, envs: Any, owner: type | None = None) -> Any:
        return self if envs is None else getattr(envs.single, self._name)

    def __set__(self, envs: Any, value: Any) -> None:
        check_unchanged(self._name, self.__get__(envs), value)


def settings_of(single: type) -> Callable[[type[_Env]], type[_Env]]:
    """Give a batch's class the `Fixed` attributes of its single environment's."""

    def share(cls: type[_Env]) -> type[_Env]:
        for name, _ in inspect.getmembers(single, lambda member: isinstance(member, Fixed)):
            setattr(cls, name, Shared(name))
        return cls

    return share


class BatchFaultSetting(FaultSetting):
    """The same for a batch, where it takes one value for all environments or one for each."""

    def __set__(self, envs: Any, values: Any) -> None:
        if not isinstance(values, list | tuple) and np.ndim(values) == 0:
            setattr(envs.single, self._name, values)
            envs.faults.own.pop(self._field, None)
        elif len(values) == envs.num_envs:
            faults = [checked_fault(NO_FAULT._replace(**{self._field: value})) for value in values]
            each = np.array([getattr(fault, self._field) for fault in faults])
            each.flags.writeable = False
            envs.faults.own[self._field] = getattr(envs.single, self._name), _collapsed(each)
        else:
            raise ValueError(
                f"{self._name} must be one value for all environments or one for each of "
                f"{envs.num_envs}, got {len(values)}"
            )


class BatchFaults:
    """The faults of a batch. A field that differs between its environments is an array.

    Attributes:
        running: The faults of the episodes under way.
        own: By field, the single environment's value and the values that were set in its place.
    """

    def __init__(self, shared: Fault) -> None:
        self.running = shared
        self.own: dict[str, tuple[Any, Any]] = {}

    def wanted(self, shared: Fault) -> Fault:
        """The faults of the next episodes: the single environment's, unless set later here."""
        if not self.own:
            return shared
        self.own = {k: pair for k, pair in self.own.items() if pair[0] == getattr(shared, k)}
        return shared._replace(**{field: values for field, (_, values) in self.own.items()})

    def renew(self, mask: Any, shared: Fault) -> None:
        """Put the wanted faults in force in the environments that start an episode."""
        wanted = self.wanted(shared)
        if wanted is not self.running:
            pairs = zip(wanted, self.running, strict=True)
            fields = [_collapsed(np.where(mask, new, old)) for new, old in pairs]
            self.running = (
                wanted if all(map(np.array_equal, fields, wanted)) else Fault._make(fields)
            )


def _collapsed(values: Any) -> Any:
    return values[0].item() if (values == values[0]).all() else values
