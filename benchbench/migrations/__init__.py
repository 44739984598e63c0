"""All that reads a model file or a saved stream of an older format.

Each table lists the steps that take one format to the next, by the older one's number. An old file
becomes today's parameters and state, and then runs on today's filter. Every name and number in
this package describes those files, so none may follow a change of a default.

| Release | Model format | Stream format |
| --- | --- | --- |
| 867f96c | 1 | |
| 2a0b5ad | 2 | |
| 2e0e284 | 3 | 1 |
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from benchbench.migrations import description, format_2, format_3, frame, physics, reading

Arrays = dict[str, Any]
Step = Callable[..., Arrays]

_DOCUMENTS: dict[int, list[Step]] = {
    1: [description.add_reading],
    2: [description.add_physics, reading.add_units],
    3: [
        description.add_regime_names,
        description.forget_fingerprint,
        reading.fill_blanks,
        reading.add_clock_unit,
        frame.tolerances,
        frame.bounds,
    ],
}
"""Each takes a model file's JSON document."""

_PARAMETERS: dict[int, dict[str, Step]] = {
    2: format_2.PARAMETERS,
    3: {
        "Linear": format_3.regression,
        "LearnedFilter": format_3.particles,
        "IMM": format_3.linear,
        "Auto": format_3.auto,
        "PhysicsMethod": physics.parameters,
    },
}
"""Each takes what a built-in method stored, and the context. They are listed by the class that
the method inherits from. Formats 1 and 2 stored the same."""

_PROGRESS: dict[int, list[Step]] = {1: [frame.progress]}
"""Each takes what the frame of a stream stored, and the model's description."""

_FILTER_STATES: dict[int, dict[str, Step]] = {
    1: {
        "IMM": format_3.linear_state,
        "Auto": lambda *given: format_3.auto_state(filter_state, *given),
        "PhysicsMethod": physics.filter_state,
        "AutoPhysics": lambda *given: format_3.auto_physics_state(filter_state, *given),
    }
}
"""Each takes what the filter of a built-in method stored, the method, and the context."""


def model_document(document: Arrays, version: int) -> Arrays:
    return _through(_DOCUMENTS, version, document)


def parameters(state: Arrays, method: object, context: Any) -> Arrays:
    return _through(_of_class(_PARAMETERS, method), context.stored_format, state, context)


def stream_progress(progress: Arrays, version: int, model_description: Any) -> Arrays:
    return _through(_PROGRESS, version, progress, model_description)


def filter_state(state: Arrays, method: object, context: Any) -> Arrays:
    steps = _of_class(_FILTER_STATES, method)
    return _through(steps, context.stored_format, state, method, context)


def _through(
    table: Mapping[int, Sequence[Step]], version: int | None, stored: Arrays, *given: Any
) -> Arrays:
    for number, steps in table.items():
        for step in steps if version is not None and version <= number else ():
            stored = step(stored, *given)
    return stored


def _of_class(table: Mapping[int, Mapping[str, Step]], method: object) -> dict[int, list[Step]]:
    """Keep each format's step for the nearest built-in class that has one."""
    kinds = (k for k in type(method).__mro__ if k.__module__.startswith("benchbench_methods."))
    names = [kind.__name__ for kind in kinds]
    return {n: [steps[name] for name in names if name in steps][:1] for n, steps in table.items()}
