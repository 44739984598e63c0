"""Training one member of an ensemble, on random cuts of its series with random damage."""

import copy
import math
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from benchbench import Context, Series
from benchbench_methods.networks.member import Inputs, Member
from benchbench_methods.networks.soap import SOAP

BATCH, CUT = 16, 64
CHECKS, WARM_UP = 10, 20
MOST_BATCHES_AT_ONCE, READINGS_AT_ONCE = 16, 100_000
COLUMNS_A_USE, FEWEST_REUSED = 25, 4
"""A batch serves once for each so many columns, in turn with at least so many others."""
AVERAGE_OVER = 50
"""The weights that are checked and kept are a moving average over about this many updates."""
# The shares of readings that go missing or wild, and of series that get a gap or a wild reading.
MISSING, WILD, WITH_GAP, WITH_WILD = 0.01, 0.02, 0.1, 0.15


@dataclass(frozen=True)
class TrainingSettings:
    hidden: int
    updates: int
    learning_rate: float
    weight_decay: float
    input_noise: float
    seconds: float = math.inf
    """The schedule speeds up if it would otherwise take longer than this."""
    two_way: bool = False


def new_member(inputs: int, states: int, hidden: int, seed: int, two_way: bool = False) -> Member:
    # Torch's layers start from the global generator, so it is seeded here and put back.
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(seed)
        return Member(inputs, states, hidden, two_way)


def train_member(
    train: Series, validation: Series, importance: Tensor, settings: TrainingSettings,
    context: Context, checked: Callable[..., None] = lambda **figures: None,
) -> Member:  # fmt: skip
    """Fit standardised series, and keep the best check. `importance` weighs each state's error."""
    sizes = train.observations.shape[-1], train.states.shape[-1]
    member = new_member(*sizes, settings.hidden, context.seed, settings.two_way).to(context.device)
    member.measure(train)
    average = copy.deepcopy(member)
    parameters, averaged = member.trained(), average.trained()
    optimiser = SOAP(parameters, settings.weight_decay, most_norm=1.0)
    best, least = [p.detach().clone() for p in averaged], importance.new_full((), torch.inf)
    importance = importance / (importance * member.residual_scale.square()).sum()
    batches, checked_inputs = (
        _batches(train, member, settings, context),
        member.prepare(validation.observations),
    )
    began, checks = time.monotonic(), 0
    for update in range(settings.updates):
        done = max(update / settings.updates, (time.monotonic() - began) / settings.seconds)
        inputs, states, shares = next(batches)
        mean, log_scale = member(inputs)
        squares = (mean - states).square()
        fit = (squares * (shares * importance)).sum().add(1e-20).log() / 2
        spread = (
            log_scale.addcmul(squares.detach(), (-2 * log_scale).exp(), value=0.5) * shares
        ).sum()
        gradients = torch.autograd.grad(fit + spread / sizes[1], parameters)
        rate = min(1, (update + 1) / WARM_UP) * (1 + math.cos(math.pi * min(done, 1))) / 2
        optimiser.step(gradients, settings.learning_rate * rate)
        with torch.no_grad():
            torch._foreach_lerp_(averaged, parameters, 1 / min(update / 4 + 1, AVERAGE_OVER))
            if CHECKS * max(done, (update + 1) / settings.updates) >= checks + 1:
                errors, shares = _errors(average(checked_inputs)[0], validation)
                error = (errors.square() * shares * importance).sum()
                best = [
                    torch.where(error <= least, *pair) for pair in zip(averaged, best, strict=True)
                ]
                least, checks = torch.fmin(error, least), checks + 1
                checked(loss=fit.detach(), validation_loss=error)
        if done >= 1:
            break
    with torch.no_grad():
        for kept, values in zip(averaged, best, strict=True):
            kept.copy_(values)
    return average


def _errors(mean: Tensor, series: Series) -> tuple[Tensor, Tensor]:
    """The errors, and the weights that average each state's over the steps where it is known."""
    known = series.known
    errors = torch.where(known, mean - series.states.nan_to_num(), 0.0)
    return errors, known / known.sum((0, 1)).clamp(min=1)


def _batches(
    train: Series, member: Member, settings: TrainingSettings, context: Context
) -> Iterator[tuple[Inputs, Tensor, Tensor]]:
    """Yield damaged cuts, their states, and the weights that average each state where it is known.

    Drawing many of one length costs little more than drawing one, so some wait for their turn.
    Drawing a very wide one costs more than the update that it serves, so it serves several.
    """
    width, lengths = train.observations.shape[-1], random.Random(context.seed)
    count, uses = READINGS_AT_ONCE // (BATCH * CUT * width), max(width // COLUMNS_A_USE, 1)
    count = min(max(count, 1), MOST_BATCHES_AT_ONCE) if uses == 1 else FEWEST_REUSED
    waiting: dict[int, list[tuple[Tensor, ...]]] = {}
    while True:
        if not waiting.get(steps := _length(train, lengths)):
            cuts = _cuts(train, steps, count * BATCH, context.generator)
            inputs = member.prepare(_damaged(cuts.observations, member, settings, context))
            known = cuts.known.unflatten(0, (count, BATCH))
            shares = (known / known.sum((1, 2), keepdim=True).clamp(min=1)).flatten(0, 1)
            parts = (part.split(BATCH) for part in (*inputs, cuts.states.nan_to_num(), shares))
            waiting[steps] = list(zip(*parts, strict=True)) * uses
        *own, states, shares = waiting[steps].pop()
        yield Inputs(*own), states, shares


def _length(train: Series, lengths: random.Random) -> int:
    """Short series are often cut shorter still, or all their cuts would start alike."""
    steps = min(CUT, train.states.shape[1])
    if train.states.shape[1] <= CUT and lengths.random() < 0.5:
        return lengths.randint((steps + 1) // 2, steps)
    return steps


def _cuts(train: Series, steps: int, count: int, generator: torch.Generator) -> Series:
    """Make cuts that start anywhere, and more often where a series starts or ends."""
    device = train.states.device
    ends = train.mask.sum(1)
    rows = torch.multinomial(ends.float(), count, replacement=True, generator=generator)
    room = (ends[rows] - steps).clamp(min=0)
    margin = room.clamp(max=CUT) / 4
    places = torch.rand(count, generator=generator, device=device) * (room + 1 + 2 * margin)
    starts = torch.minimum((places - margin).long().clamp(min=0), room)
    cut = rows[:, None], starts[:, None] + torch.arange(steps, device=device)
    return Series(
        train.observations[cut], train.states[cut], (ends[rows] - starts).clamp(max=steps)
    )


def _damaged(
    values: Tensor, member: Member, settings: TrainingSettings, context: Context
) -> Tensor:
    """Add slight noise, and now and then a gap or a wild reading. Known inputs stay as they are."""

    def uniform(*shape: int) -> Tensor:
        return torch.rand(shape, generator=context.generator, device=values.device)

    measured, inputs = context.layout.split(values)
    count, steps, width = measured.shape
    noise = torch.randn(measured.shape, generator=context.generator, device=values.device)
    chance, (gappy, wild, start, length) = uniform(count, steps, width), uniform(4, count, 1, 1)
    measured = measured + settings.input_noise * member.step_scale[:width] * noise
    # A reading that passes straight to the estimate is not made wild: it would drown the loss.
    spoilt = (wild < WITH_WILD) & (chance > 1 - WILD) & (member.linear[:width] == 0).all(1)
    measured = measured + spoilt * (3 * noise.sign() + 6 * noise)
    since = torch.arange(steps, device=values.device)[:, None] - 1 - start * steps
    gap = (gappy < WITH_GAP) & (since >= 0) & (since < length * steps / 5)
    lost = gap | ((chance < MISSING) & (since + start * steps >= 0))
    return torch.cat([measured.masked_fill(lost, torch.nan), inputs], -1)
