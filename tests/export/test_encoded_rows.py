"""The C's encoder, alone. Behind it, a particle filter's draws would hide a small fault."""

import subprocess
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import torch

from benchbench import Context, Layout, Series
from benchbench.export import check
from benchbench.export.particles import _encoded
from benchbench.export.source import Definitions, Part, Struct, macros
from benchbench.export.stored import Stored
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.rlpf.encoder import Encoder

PROGRAM = """
#include <stdint.h>
#include <stdio.h>
#define BB_MOST_STATES 2
{macros}
#include "part.h"
#include "layers.h"
#include "encoder.h"
typedef struct {{ int width; }} Printer;
static void print(const void *parameters, Memory *memory, const double *row, Summary *out) {{
    EACH(i, ((const Printer *)parameters)->width) printf("%.9g ", row[i]);
}}
{definitions}
int main(void) {{
    double state[{state}] = {{0}};
    Part root = {root};
    EACH(t, 30) run(&root, &(Memory){{state}}, {rows} + 3 * t, NULL);
}}
"""


@pytest.mark.parametrize("motion", [False, True])
def test_the_c_encodes_rows_as_python_does(motion, tmp_path):
    if (compiler := check.find_compiler()) is None:
        pytest.skip("needs a C compiler")
    generator = torch.Generator().manual_seed(1)
    rows, chances = torch.randn(2, 8, 30, 3, generator=generator)
    series = Series(
        rows.masked_fill(chances > torch.tensor([0.8, -0.3, 9]), torch.nan), rows[..., :2].cos()
    )
    context = Context(seed=1, layout=Layout(controls=1))
    encoder = Encoder.fit(series, series, motion, 30, context)
    assert encoder.holds.tolist() == [1, 0, 1] and encoder.third.abs().amax(0).min() > 0.01
    rows = series.observations[:1].clone()
    rows[0, 0], rows[0, 9], rows[0, 20, 0] = torch.nan, torch.nan, 50.0
    expected = encoder.encode(rows, {})[0]

    printer = Part("print", Struct("Printer", width=expected.shape[1]), ())
    part = replace(_encoded(printer, Stored(encoder, "encoder"), 2), limits=LIMITS)
    definitions = Definitions()
    values = {"root": part, "rows": rows.double().numpy()}
    values = {name: definitions.initialiser(value, name) for name, value in values.items()}
    text = PROGRAM.format(macros=macros(part), definitions=definitions, state=part.state, **values)
    (tmp_path / "main.c").write_text(text)
    sources = files("benchbench.export") / "c"
    subprocess.run(
        [*compiler, f"-I{sources}", "main.c", "-lm", "-o", "main"], cwd=tmp_path, check=True
    )
    found = np.array(subprocess.check_output(tmp_path / "main").split(), float)
    np.testing.assert_allclose(found, expected.flatten(), atol=1e-4, rtol=1e-4)
