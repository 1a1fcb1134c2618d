"""The one loop that runs every program: a block of rows at a time, forward and then back.

A plan is a flat array of integers. After the header come the slots of the outputs, then for each
call a kernel's address and the position of its table, then the tables. A slot holds one number
per row of the block.
"""

import numpy as np
from numba import types
from numba.extending import register_jitable

from bayesvine.numerics.compiler.native import LANES, call_kernel, compiled, reading
from bayesvine.support.arrays import Floats, Integers

BLOCK, SIZE, ADJOINTS, PARAMS, SCORES, FORWARD, BACKWARD, PARAMS_BY_ROW, SCORES_BY_ROW = range(9)
HEADER = 9
PADDING = 8  # between slots, so that they do not all compete for the same cache lines


@register_jitable
def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + 8)
    return memory[(-np.int64(memory.ctypes.data) % 64) // 8 :]


@register_jitable(fastmath={"reassoc"})
def total(values: Floats) -> float:
    """A sum in whatever order vectorises; the order depends on the length alone."""
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@register_jitable(fastmath={"reassoc"})
def dot(a: Floats, b: Floats) -> float:
    """The sum of products, as far as `a` reaches, in the same way."""
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result


@register_jitable
def copy_into(target: Floats, source: Floats) -> None:
    """Copy as far as the source reaches, without the overlap checks of a slice assignment."""
    for i in range(source.size):
        target[i] = source[i]


@register_jitable
def fill(target: Floats, source: Floats, padding: float) -> None:
    """Copy, and pad what is left of the target."""
    copy_into(target, source)
    target[source.size :] = padding


_WRITING = types.float64[:, :]


@compiled(
    "the loop over rows",
    reading(1, types.int64),
    *[reading(2)] * 3,
    *[_WRITING] * 3,
    types.float64[:],
)
def sweep(
    plan: Integers,
    inputs: Floats,
    params: Floats,
    weights: Floats,
    outputs: Floats,
    input_gradient: Floats,
    param_gradient: Floats,
    totals: Floats,
) -> None:
    """Run a plan. Rows lie along the last axis of every matrix.

    `outputs` and `input_gradient` are skipped if they are empty. `params` and `param_gradient`
    have one column, unless the plan has them by row. `totals` gains each output's sum.
    """
    n_inputs, n_rows = inputs.shape
    n_params, n_outputs = params.shape[0], totals.size
    block, adjoints, first_score = plan[BLOCK], plan[ADJOINTS], plan[SCORES]
    stride, calls = block + PADDING, HEADER + n_outputs
    work = aligned_zeros(plan[SIZE])
    base, tables = np.int64(work.ctypes.data), np.int64(plan.ctypes.data)
    if not plan[PARAMS_BY_ROW]:
        copy_into(work[plan[PARAMS] :], params[:, 0])

    for start in range(0, n_rows, block):
        count = min(block, n_rows - start)
        stop, rows = start + count, (count + LANES - 1) // LANES * LANES
        # Spare lanes repeat a real row, with no weight.
        for k in range(n_inputs):
            fill(work[k * stride : k * stride + rows], inputs[k, start:stop], inputs[k, start])
        for k in range(n_params * plan[PARAMS_BY_ROW]):
            at = plan[PARAMS] + k * stride
            fill(work[at : at + rows], params[k, start:stop], params[k, start])
        for k in range(n_outputs):
            at = plan[HEADER + k] * stride
            if plan[HEADER + k] >= n_inputs:
                work[at : at + rows] = 0.0
            if plan[BACKWARD]:
                fill(work[adjoints + at : adjoints + at + rows], weights[k, start:stop], 0.0)

        for call in range(calls, calls + 2 * (plan[FORWARD] + plan[BACKWARD]), 2):
            call_kernel(plan[call], rows, base, tables + 8 * plan[call + 1], -plan[SCORES_BY_ROW])

        for k in range(n_outputs):
            at = plan[HEADER + k] * stride
            totals[k] += total(work[at : at + count])
            if outputs.size:
                copy_into(outputs[k, start:stop], work[at : at + count])
        for k in range(n_inputs if input_gradient.size else 0):
            at = adjoints + k * stride
            copy_into(input_gradient[k, start:stop], work[at : at + count])
            work[at : at + rows] = 0.0
        for k in range(n_params * plan[SCORES_BY_ROW]):
            at = first_score + k * stride
            copy_into(param_gradient[k, start:stop], work[at : at + count])
            work[at : at + rows] = 0.0

    if plan[BACKWARD] and not plan[SCORES_BY_ROW]:
        for k in range(n_params):
            at = first_score + k * LANES
            param_gradient[k, 0] = total(work[at : at + LANES])
