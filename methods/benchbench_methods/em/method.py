"""The method `rlpf_em`."""

from dataclasses import dataclass, replace
from itertools import count

import torch
from torch import Tensor

from benchbench import Context, Estimate, Series, SwitchingModel
from benchbench_methods.differentiable import LearnedFilter, Parts
from benchbench_methods.em import start
from benchbench_methods.em.features import place_units, tabulate
from benchbench_methods.em.mixture import expect, improve
from benchbench_methods.em.safeguards import Safeguards
from benchbench_methods.em.search import Search
from benchbench_methods.particles.schemes import Interacting
from benchbench_methods.particles.settings import Settings
from benchbench_methods.training import cosine, descend

# Steps of data. The search for regimes needs few; the last iterations of EM take nearly all.
SEARCH_STEPS, FINAL_STEPS = 15_000, 200_000
FINAL_ITERATIONS = 12
# The marginal filter sees the states, so few histories are plausible at any step.
PATHS_PER_REGIME = 4
# Times the noise: a step in a mean must be small beside it, or it undoes what EM found.
MEAN_PACE = 1.5


@dataclass
class RLPFEM(LearnedFilter):
    """An RLPF whose regimes are found by EM, and which filters with the interacting step."""

    regimes: int = 12
    """The most regimes. Those that the data does not need are merged."""
    hidden: int = 16
    """Units in each network, for each of the state's first three dimensions."""
    rounds: int = 15
    """The most rounds of splitting and merging regimes."""
    epochs: int = 15
    """The epochs of refining the whole model on the marginal likelihood."""
    learning_rate: float = 0.02

    grid = {"regimes": [8, 20, 36], "hidden": [2, 6, 16, 32]}
    quick = {"rounds": 3, "epochs": 2}
    may_be_zero = ("rounds",)
    scheme = Interacting()

    def _units(self, state_size: int) -> int:
        return self.hidden * min(state_size, 3)

    def build(self, observation_size: int, state_size: int, context: Context) -> Parts:
        found, units = getattr(self, "_found", self.regimes), self._units(state_size)
        models = start.OwnNoiseRegimes(found, observation_size, state_size, units, context)
        parts = Parts(models, start.new_switching(found, context))
        if getattr(self, "_guarded", True):
            parts.safeguards = Safeguards(found, state_size, context.device)
        return parts

    def set_state(self, state: dict[str, Tensor], context: Context) -> None:
        self._found = len(state["model.switching.start"])
        self._guarded = "model.safeguards.pool" in state  # a file of format 1 has none
        super().set_state(state, context)

    @property
    def _guards(self) -> Safeguards | None:
        return getattr(self.model, "safeguards", None)

    def settings(self, model: SwitchingModel, context: Context) -> Settings:
        recovery = None if self._guards is None else self._guards.recovery()
        return replace(super().settings(model, context), recovery=recovery)

    def margin(self) -> Tensor | None:
        return None if self._guards is None else self._guards.margin

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        models = self._find_regimes(train, validation, context)
        self._refine(models, train, validation, context)

        def run(series: Series, extras: bool) -> Estimate:
            # With validation's few particles, intervals would miss even under the true model.
            sizes = context.protocol
            if extras:
                sizes = replace(sizes, particles=min(sizes.test_particles, 5 * sizes.particles))
            return self.validate(series, replace(context, extras=extras, protocol=sizes))

        assert self._guards is not None
        self._guards.tune(models, train, validation, self.scaling, run)

    def _find_regimes(
        self, train: Series, validation: Series, context: Context
    ) -> start.OwnNoiseRegimes:
        generator = torch.Generator().manual_seed(context.seed)
        local = train.to("cpu")
        layer = place_units(
            local.states[local.mask], self._units(train.states.shape[-1]), generator
        )
        some, held_out, points = (
            tabulate(local, layer, SEARCH_STEPS, generator),
            tabulate(validation.to("cpu"), layer, SEARCH_STEPS, generator),
            tabulate(local, layer, FINAL_STEPS, generator),
        )
        mixture = Search(some, held_out, self.regimes, generator).run(self.rounds)
        mixture, posterior = improve(points, expect(points, mixture), FINAL_ITERATIONS)

        self._found, self._guarded = len(mixture.start), True
        self.model = self.build(train.observations.shape[-1], train.states.shape[-1], context)
        models, switching = self.model.regime_models, self.model.switching
        assert isinstance(models, start.OwnNoiseRegimes)
        assert isinstance(switching, start.GatedSwitching)
        assert self._guards is not None
        self._guards.fill_pool(points, posterior.shares, generator)
        start.adopt_regimes(models, mixture, points, layer)
        typical = posterior.shares.sum(1) + 1
        start.fit_first_states(
            models, switching, train, (typical / typical.sum()).to(context.device)
        )
        labels = posterior.shares.argmax(0).view(points.real.shape)
        start.fit_readout(switching, labels.to(context.device), points.real.to(context.device))
        return models

    def _refine(
        self, models: start.OwnNoiseRegimes, train: Series, validation: Series, context: Context
    ) -> None:
        engine, updates = self.engine(self.model(), context), count(1)

        def loss(series: Series, update: int) -> Tensor:
            paths = PATHS_PER_REGIME * self._found
            settings = Settings(Interacting(), paths, hash((context.seed, update)))
            return -engine.log_evidence(self.model(), series, settings) / series.mask.sum()

        noise = {"dynamics": models.log_state_scale, "observation": models.log_observation_scale}
        paces = {
            getattr(models, name): MEAN_PACE * float(log_scale.detach().median().exp())
            for name, log_scale in noise.items()
        }
        descend(
            self.model,
            lambda batch: loss(batch, next(updates)),
            lambda: loss(validation, 0),
            train,
            cosine(self.epochs, self.learning_rate),
            0.0,
            context,
            paces=paces,
            keep_start=True,
        )
