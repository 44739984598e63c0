"""The contract of a method, tested on tiny data."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace

import torch

from benchbench.checks.findings import Breach, CheckReport
from benchbench.checks.gpu import NeedsTheCPU, OnGPU
from benchbench.checks.toy import TINY, Toy
from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Series
from benchbench.contracts.task import Split
from benchbench.registry import Plugin
from benchbench.registry.plugin import reason
from benchbench.runner.plan import make_plan
from benchbench.runner.sweep import Sweep
from benchbench.trial import hyperparameters, scores
from benchbench.trial.calls import (
    apply_method,
    fastest_device,
    fit_method,
    make_context,
    seed_globals,
)
from benchbench.trial.causality import check_causality
from benchbench.trial.hyperparameters import Config

_SEED = 1


def check_method(plugin: Plugin, report: CheckReport) -> None:
    """Add a method's findings to `report`."""
    checks = _Checks(plugin)
    foundations = [
        (
            "hyperparameters are declared and every grid point builds",
            checks.grid_builds,
            "make the class a @dataclass whose annotated fields have defaults, and let `grid` map "
            "fields to lists of values that work in every combination.",
        ),
        (
            "fits and filters",
            checks.fits,
            "expect float32 tensors shaped [series, time, dimension], of any size.",
        ),
        (
            "output has the right shapes and is finite",
            checks.output_is_valid,
            "return an Estimate whose mean is [series, time, state dimension], and guard "
            "divisions, logarithms and square roots.",
        ),
    ]
    if not all(report.attempt(*check) for check in foundations):
        report.skip_the_rest()
        return
    report.attempt(
        "the same seed gives the same result",
        checks.repeats_itself,
        "draw from context.generator or the global generators, or seed your own with "
        "context.seed. Keep nothing on the class or the module from one fit to the next.",
    )
    report.attempt(
        "is causal",
        checks.is_causal,
        "compute step t from observations[:, : t + 1] and from what `fit` learned.",
    )
    report.attempt(
        "every value in the grid trains",
        checks.grid_trains,
        "take that value out of `grid`, or handle it.",
    )
    report.attempt(
        "other lengths and numbers of series",
        checks.other_lengths,
        "read the sizes from the tensor that `filter` gets, and avoid a bare squeeze().",
    )
    report.attempt(
        "other dimensions",
        checks.other_dimensions,
        "read the sizes from train.states.shape[-1] and train.observations.shape[-1].",
    )
    report.attempt(
        "missing observations and series of unequal length",
        checks.gaps,
        "handle NaN in the observations, or leave `accepts_gaps` False to have them filled.",
    )
    report.attempt(
        "gives NumPy no tensor that would be on a GPU",
        checks.suits_a_gpu,
        "call .cpu() before .numpy(), or before a library such as scikit-learn gets the tensor.",
        otherwise="note" if checks.prefers_the_cpu() else "failed",
    )
    report.attempt(
        "can be saved by `benchbench fit`",
        checks.restores,
        "keep what `fit` learns in attributes, or override get_state and set_state.",
        otherwise="note",
    )


@dataclass
class _Fitted:
    method: Method
    context: Context
    test: Series

    def filter(self, series: Series | None = None) -> Estimate:
        series = self.test if series is None else series
        return apply_method(self.method, series.observations, self.context)

    def validate(self, series: Series | None = None) -> None:
        scores.validate(self.filter(series), self.test if series is None else series)


class _Checks:
    """Each check raises if the method is at fault. The first three prepare the others."""

    def __init__(self, plugin: Plugin) -> None:
        self.plugin = plugin
        self.kind: type[Method] = plugin.load()

    def grid_builds(self) -> None:
        declared = hyperparameters.names(self.kind)
        if "__dataclass_fields__" not in vars(self.kind):
            for name, annotation in inspect.get_annotations(self.kind).items():
                if (
                    name in declared
                    and name in vars(self.kind)
                    and "ClassVar" not in str(annotation)
                ):
                    raise Breach(f"without @dataclass on this class, its {name} has no effect.")
        task = Plugin("task", "toy", fingerprint="", original=Toy())
        make_plan(Sweep([task], protocol=Protocol()), [self.plugin], {}, None, "auto")
        short = Sweep([task], protocol=TINY, search=False)
        self.config = make_plan(short, [self.plugin], {}, None, "auto").pairings[0].points[0]

    def fits(self) -> None:
        self.fitted = self._fit()
        self.estimate = self.fitted.filter()

    def output_is_valid(self) -> None:
        scores.validate(self.estimate, self.fitted.test)
        self.mean = self.estimate.mean.clone()
        brief = replace(self.fitted.context, validating=True, extras=False)
        replace(self.fitted, context=brief).validate()

    def repeats_itself(self) -> None:
        self._require_same(self._fit().filter(), "two fits with one seed gave means that")

    def is_causal(self) -> None:
        method, context, test = self.fitted.method, self.fitted.context, self.fitted.test
        if peeking := check_causality(method, test.observations, replace(context, extras=False)):
            raise Breach(peeking)

    def grid_trains(self) -> None:
        grid = {key: list(v) for key, v in self.kind.grid.items() if key not in self.kind.quick}
        for index in range(max(map(len, grid.values()), default=0)):
            point = {key: values[index % len(values)] for key, values in grid.items()}
            shown = ", ".join(f"{key}={value!r}" for key, value in point.items())
            if self.config | point != self.config:
                _with(shown, lambda point=point: self._fit(changes=point).validate())

    def other_lengths(self) -> None:
        for count, steps in [(3, 5), (1, 3 * TINY.steps), (2, 1)]:
            series = Toy().simulate(count, steps, torch.Generator().manual_seed(_SEED)).series
            _with(f"{count} series of {steps} steps", lambda s=series: self.fitted.validate(s))

    def other_dimensions(self) -> None:
        for task in (Toy(2, 3), Toy(3, 1)):
            shown = f"{task.state_size} state and {task.observation_size} observation dimensions"
            _with(shown, lambda task=task: self._fit(task).validate())

    def gaps(self) -> None:
        self._fit(Toy(), damage=_with_gaps).validate()

    def prefers_the_cpu(self) -> bool:
        return fastest_device(self.kind, self.config, self.fitted.context) == "cpu"

    def suits_a_gpu(self) -> None:
        test, context = self.fitted.test, replace(self.fitted.context, backend="torch")
        series = Series(
            test.observations.clone().as_subclass(OnGPU), test.states.clone().as_subclass(OnGPU)
        )
        try:
            # Any other error is more likely the stand-in's fault than the method's.
            with suppress(Exception):
                method = self.kind(**deepcopy(self.config))
                method.fit(series, series, context)
                with torch.no_grad():
                    method.filter(series.observations, context)
        except NeedsTheCPU as error:
            raise Breach(f"on a GPU it would fail to convert a tensor: {reason(error)}") from None

    def restores(self) -> None:
        fresh, original = self.kind(**deepcopy(self.config)), self._fit()
        fresh.set_state(original.method.get_state(), original.context)
        expected = original.filter().mean
        restored = replace(original, method=fresh).filter()
        self._require_same(restored, "the restored method's means", expected)

    def _fit(
        self,
        task: Toy | None = None,
        changes: Config | None = None,
        damage: Callable[[Series], Series] = lambda series: series,
    ) -> _Fitted:
        task = task or Toy()
        splits: tuple[Split, ...] = ("train", "validation", "test")
        train, validation, test = (damage(task.draw(s, _SEED, TINY).series) for s in splits)
        seed_globals(_SEED)
        method = self.kind(**deepcopy(self.config | (changes or {})))
        context = make_context(method, task, seed=_SEED, protocol=TINY)
        fit_method(method, train, validation, context)
        return _Fitted(method, context, test)

    def _require_same(
        self, estimate: Estimate, what: str, expected: torch.Tensor | None = None
    ) -> None:
        expected = self.mean if expected is None else expected
        if not torch.allclose(estimate.mean, expected, rtol=1e-5, atol=1e-6):
            raise Breach(f"{what} differ by up to {(estimate.mean - expected).abs().max():.2g}.")


def _with(circumstance: str, test: Callable[..., object]) -> None:
    try:
        test()
    except Exception as error:
        cause = str(error) if isinstance(error, scores.EstimateError) else reason(error)
        raise Breach(f"with {circumstance}: {cause}") from error


def _with_gaps(series: Series) -> Series:
    observations, states = series.observations.clone(), series.states.clone()
    lengths = torch.full((len(series),), TINY.steps)
    lengths[1::3] = short = TINY.steps // 2
    observations[1::3, short:] = observations[::2, 3:5] = observations[0, 0] = torch.nan
    states[1::3, short:] = states[1::3, short - 1 : short]
    return Series(observations, states, lengths)
