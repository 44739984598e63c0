"""The Python calls behind `benchbench run` and the search of `benchbench fit`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from benchbench.cluster import Execution, open_session
from benchbench.contracts.protocol import Protocol
from benchbench.data.options import DataOptions
from benchbench.errors import InputError, RunError, whole
from benchbench.runner.display import Display
from benchbench.runner.ledger import Ledger
from benchbench.runner.phases import run_phases
from benchbench.runner.plan import make_plan
from benchbench.runner.rescoring import with_stored_choices
from benchbench.runner.sweep import Sweep, read_sweep, several


def run(
    task: Any = None,
    method: Any = None,
    *,
    sweep: str | os.PathLike[str] | None = None,
    repeats: int | None = None,
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    search: bool = True,
    seed: int | None = None,
    protocol: Protocol | None = None,
    results: str | os.PathLike[str] = "results",
    workers: int | None = None,
    gpus_per_trial: float | None = None,
    address: str | None = None,
    timeout: float | None = None,
    backend: str = "auto",
    data: DataOptions | None = None,
    quiet: bool = False,
    vary: Mapping[str, Iterable[Any]] | None = None,
    rescore: bool = False,
    regimes: int | None = None,
    regime_column: str | None = None,
) -> pd.DataFrame:
    """Search each method's grid on each task, run the repeats, and return the campaign's rows.

    `task` and `method` are each one or a list: names, files, or classes. A task may also be a
    data frame, or a pair of arrays: observations and states. The other arguments are the flags
    of `benchbench run`, with `overrides` for `--set`. `vary` maps each key to a list of values.
    `protocol` gives other sizes than the tasks' own.
    Stored trials are not run again. A failed trial raises nothing: see `status`.
    """
    overrides, data = with_regime_flags(overrides, data, regimes, regime_column)
    execution = Execution(workers, gpus_per_trial, address, timeout, backend)
    wanted = _amended(
        Sweep() if sweep is None else read_sweep(sweep), task, quick, search, seed, protocol
    )
    if repeats is not None:
        wanted = replace(wanted, repeats=whole("--repeats", repeats, least=1))
    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary is {vary!r}. It needs a dict, as in {{'task.noise': [0.1, 1]}}.")
    unset = {key: values for key, values in wanted.vary.items() if key not in overrides}
    kept = {key: value for key, value in wanted.task_parameters.items() if key not in (vary or {})}
    wanted = replace(wanted, vary=dict(vary or unset), task_parameters=kept)
    plan = make_plan(wanted, several(method), overrides, data, backend)
    session, ledger, display = open_session(execution), Ledger(results, rescore), Display(quiet)
    plan = with_stored_choices(plan, ledger) if rescore else plan
    run_phases(plan, session, ledger, display, finals=True)
    display.results(plan, ledger)
    return ledger.frame(
        [
            trial
            for pairing in plan.pairings
            for trial in (*pairing.searched(ledger.rows), *pairing.finals(ledger.rows))
        ]
    )


def with_regime_flags(
    overrides: Mapping[str, Any] | None, data: DataOptions | None, regimes: int | None,
    regime_column: str | None,
) -> tuple[dict[str, Any], DataOptions | None]:  # fmt: skip
    """`--regimes` sets the hyperparameter of that name, and `--regime-column` is a data option."""
    overrides = dict(overrides or {})
    if regimes is not None:
        if "regimes" in overrides:
            raise InputError("--regimes and --set regimes= say the same thing. Give one of them.")
        overrides["regimes"] = whole("--regimes", regimes, least=1)
    if regime_column is not None:
        data = replace(data or DataOptions(), regime_column=regime_column)
    return overrides, data


def choose_config(
    task: Any,
    method: Any,
    *,
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    search: bool = True,
    seed: int | None = None,
    protocol: Protocol | None = None,
    results: str | os.PathLike[str] = "results",
    data: DataOptions | None = None,
    quiet: bool = False,
    **where: Any,
) -> dict[str, Any]:
    """Return every hyperparameter of the point that `run` would choose, sharing its search rows.

    `where` holds `workers`, `gpus_per_trial`, `address`, `timeout` and `backend`. With nothing to
    search, Ray does not start and nothing is written. Raises `RunError` if every point fails.
    """
    execution = Execution(**where)
    wanted = _amended(Sweep(), [task], quick, search, seed, protocol)
    plan = make_plan(wanted, [method], overrides or {}, data, execution.backend)
    (pairing,) = plan.pairings
    if not pairing.search:
        return pairing.points[0]
    session, ledger = open_session(execution), Ledger(results)
    run_phases(plan, session, ledger, Display(quiet), finals=False)
    config = pairing.choice(ledger.rows)
    if config is None:
        raise RunError(f"every grid point failed. The first: {ledger.explain(pairing.search[0])}")
    return config


def _amended(
    sweep: Sweep, tasks: Any, quick: bool, search: bool, seed: int | None, protocol: Protocol | None
) -> Sweep:
    """Let the caller's arguments take precedence over the sweep's."""
    return replace(
        sweep.with_protocol(quick, protocol),
        tasks=several(tasks) or sweep.tasks,
        search=search and sweep.search,
        seed=sweep.seed if seed is None else whole("--seed", seed, least=0),
    )
