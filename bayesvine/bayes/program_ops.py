"""Any `Program` as a differentiable PyTensor Op, for the default backend and for Numba.

The Ops run on one thread: under a sampler it is the chains that share the cores.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.compile import SharedVariable, optdb
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesvine.bayes.compat import PortableOp
from bayesvine.numerics import linking
from bayesvine.numerics.linking import N_INPUTS, N_OUTPUTS, N_PARAMS, Integers
from bayesvine.numerics.plan import Mode
from bayesvine.numerics.program import Program
from bayesvine.numerics.sweep import Floats, copy_into
from bayesvine.support.threads import threads

_MOST_REMEMBERED = 100_000  # numbers; beyond the cache, comparing costs as much as converting


def apply_program(program: Program, inputs: Any, params: Any = ()) -> Any:
    """A program's outputs as a tensor of shape (outputs, rows), differentiable in both arguments.

    `inputs` has the shape (inputs, rows), and `params` the shape (params,) or (params, rows).
    """
    return ProgramValues(program)(inputs, params)


class ProgramValues(PortableOp):
    """Maps inputs and parameters to a program's outputs."""

    __props__ = ("program",)

    def __init__(self, program: Program) -> None:
        self.program = program

    def __str__(self) -> str:
        return type(self).__name__

    def make_node(self, inputs: Any, params: Any) -> Any:
        """Check what is known of the shapes."""
        inputs, params = _operands(self.program, inputs, params)
        return Apply(self, [inputs, params], [_outputs_like(self.program, inputs)])

    def perform(self, node: Any, arguments: Sequence[Floats], storage: Any) -> None:
        """Run the program."""
        with threads(1):
            storage[0][0] = self.program.evaluate(*arguments)

    def output_shapes(self, input_shapes: Sequence[Any]) -> list[Any]:
        """One row of the result per output."""
        return [(len(self.program.outputs), input_shapes[0][1])]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """The gradients in the inputs and in the parameters."""
        return ProgramPullback(self.program, in_inputs=True)(*inputs, *cotangents)[1:]


class ProgramPullback(PortableOp):
    """Maps inputs, parameters and weights to the outputs and two gradients, in one sweep.

    Without `in_inputs`, the gradient in the inputs is left empty.
    """

    __props__ = ("program", "in_inputs")

    def __init__(self, program: Program, in_inputs: bool) -> None:
        self.program, self.in_inputs = program, in_inputs

    def __str__(self) -> str:
        return f"ProgramPullback{{in_inputs={self.in_inputs}}}"

    def make_node(self, inputs: Any, params: Any, weights: Any) -> Any:
        """Check what is known of the shapes."""
        inputs, params = _operands(self.program, inputs, params)
        in_inputs = inputs.type() if self.in_inputs else pt.dmatrix()
        results = [_outputs_like(self.program, inputs), in_inputs, params.type()]
        return Apply(self, [inputs, params, _as_double(weights)], results)

    def perform(self, node: Any, arguments: Sequence[Floats], storage: Any) -> None:
        """Run the program, forward and back."""
        with threads(1):
            result = self.program.pullback(*arguments, keep_outputs=True, in_inputs=self.in_inputs)
        storage[0][0], storage[1][0], storage[2][0] = result.outputs, result.inputs, result.params

    def output_shapes(self, input_shapes: Sequence[Any]) -> list[Any]:
        """Each gradient has the shape of its argument."""
        inputs, params, _ = input_shapes
        return [
            (len(self.program.outputs), inputs[1]),
            inputs if self.in_inputs else (0, 0),
            params,
        ]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Second derivatives are not compiled."""
        reason = "vines have first derivatives only: take differences of the gradient"
        return [grad_not_implemented(self, k, x, reason) for k, x in enumerate(inputs)]


class RememberedValues(PortableOp):
    """Maps a table of shape (rows, inputs) to outputs, which are known if it is the one `seen`."""

    __props__ = ("program",)

    def __init__(self, program: Program) -> None:
        self.program = program

    def __str__(self) -> str:
        return type(self).__name__

    def make_node(self, table: Any, seen: Floats, known: Floats) -> Any:
        """Only a rewrite makes this node, from arguments that are checked already."""
        arguments = [pt.as_tensor_variable(argument) for argument in (table, seen, known)]
        return Apply(self, arguments, [_outputs_like(self.program, table.T)])

    def perform(self, node: Any, arguments: Sequence[Floats], storage: Any) -> None:
        """Run the program if the table has changed."""
        table, seen, known = arguments
        with threads(1):
            same = np.array_equal(table, seen)
            storage[0][0] = known.copy() if same else self.program.evaluate(table.T)

    def output_shapes(self, input_shapes: Sequence[Any]) -> list[Any]:
        """One row of the result per output."""
        return [(len(self.program.outputs), input_shapes[0][0])]


def _as_double(value: Any) -> Any:
    return pt.as_tensor_variable(value).astype("float64")


def _operands(program: Program, inputs: Any, params: Any) -> tuple[Any, Any]:
    inputs, params = _as_double(inputs), _as_double(params)
    if (
        inputs.ndim != 2
        or params.ndim not in (1, 2)
        or inputs.type.shape[0] not in (None, program.n_inputs)
        or params.type.shape[0] not in (None, program.n_params)
    ):
        raise ValueError(
            f"expected {program.n_inputs} inputs and {program.n_params} parameters along the "
            f"first axes, not the shapes {inputs.type.shape} and {params.type.shape}"
        )
    return inputs, params


def _outputs_like(program: Program, inputs: Any) -> Any:
    return pt.tensor(dtype="float64", shape=(len(program.outputs), inputs.type.shape[1]))


@node_rewriter([ProgramValues])
def _remember_shared_data(fgraph: Any, node: Any) -> Any:
    """Run a program of a shared table now, for as long as nobody changes the table."""
    inputs, program = node.inputs[0], node.op.program
    is_transposed = inputs.owner and getattr(inputs.owner.op, "new_order", None) == (1, 0)
    table = inputs.owner.inputs[0] if is_transposed else None
    if program.n_params or not isinstance(table, SharedVariable):
        return None
    seen = np.array(table.get_value(), order="C")
    if seen.shape[1] != program.n_inputs or not 0 < seen.size <= _MOST_REMEMBERED:
        return None
    return [RememberedValues(program)(table, seen, program.evaluate(seen.T))]


@node_rewriter([ProgramPullback])
def _skip_unused_gradient(fgraph: Any, node: Any) -> Any:
    """Data needs no gradient, and the kernels are faster without it."""
    if not node.op.in_inputs or fgraph.clients[node.outputs[1]]:
        return None
    outputs, _, in_params = ProgramPullback(node.op.program, in_inputs=False)(*node.inputs)
    pairs = [(node.outputs[0], outputs), (node.outputs[2], in_params)]
    return {old: new for old, new in pairs if fgraph.clients[old]}


@node_rewriter([ProgramValues])
def _share_sweep(fgraph: Any, node: Any) -> Any:
    """Take the values from the pullback, unless its weights wait for them."""
    for other, _ in fgraph.clients[node.inputs[0]]:
        if (
            isinstance(other.op, ProgramPullback)
            and other.op.program is node.op.program
            and other.inputs[:2] == node.inputs
            and node.outputs[0] not in ancestors([other.inputs[2]])
        ):
            return [other.outputs[0]]
    return None


# All come after the last merge of equal subgraphs (49), and before in-place rewrites (49.5).
_REWRITES = {49.2: _skip_unused_gradient, 49.3: _share_sweep, 49.4: _remember_shared_data}
for _position, _rewrite in _REWRITES.items():
    if (_name := f"bayesvine{_rewrite}") not in optdb:
        optdb.register(_name, in2out(_rewrite), "fast_run", "fast_compile", position=_position)


@register_jitable
def _check_shapes(numbers: Integers, inputs: Floats, params: Floats, by_row: bool) -> None:
    if inputs.shape[0] != numbers[N_INPUTS]:
        raise ValueError("the data has the wrong number of columns")
    if params.shape[0] != numbers[N_PARAMS]:
        raise ValueError("the number of parameters is wrong")
    if by_row and params.shape[1] != inputs.shape[1]:
        raise ValueError("the parameters and the data have different numbers of rows")


def _link(op: Any, mode: Mode) -> tuple[Any, str]:
    """The function that finds an Op's record, and the key of its code in PyTensor's cache."""
    name = linking.publish(linking.record(op.program, mode))
    return linking.finder(name), linking.cache_key(__file__, str(op), name, mode)


@register_funcify_and_cache_key(ProgramValues)
def _values_in_numba(op: ProgramValues, node: Any, **_: Any) -> tuple[Any, str]:
    by_row = node.inputs[1].ndim == 2
    find, key = _link(op, Mode(by_row))

    @numba_njit
    def program_values(inputs: Floats, params: Floats) -> Floats:
        numbers, columns = find(), params if by_row else params[:, None]
        _check_shapes(numbers, inputs, columns, by_row)
        outputs = np.empty((numbers[N_OUTPUTS], inputs.shape[1]))
        linking.run_forward(numbers, inputs, columns, outputs)
        return outputs

    return program_values, key


@register_funcify_and_cache_key(ProgramPullback)
def _pullback_in_numba(op: ProgramPullback, node: Any, **_: Any) -> tuple[Any, str]:
    by_row, wanted = node.inputs[1].ndim == 2, op.in_inputs
    find, key = _link(op, Mode(by_row, True, wanted, by_row))

    @numba_njit
    def program_pullback(inputs: Floats, params: Floats, weights: Floats) -> Any:
        numbers, columns = find(), params if by_row else params[:, None]
        _check_shapes(numbers, inputs, columns, by_row)
        outputs = np.empty((numbers[N_OUTPUTS], inputs.shape[1]))
        if weights.shape[0] != outputs.shape[0] or weights.shape[1] != outputs.shape[1]:
            raise ValueError("the weights and the outputs have different shapes")
        in_inputs, in_params = np.empty(inputs.shape if wanted else (0, 0)), np.zeros(params.shape)
        target = in_params if by_row else in_params[:, None]
        linking.run_backward(numbers, inputs, columns, weights, outputs, in_inputs, target)
        return outputs, in_inputs, in_params

    return program_pullback, key


@register_funcify_and_cache_key(RememberedValues)
def _remembered_in_numba(op: RememberedValues, node: Any, **_: Any) -> tuple[Any, str]:
    find, key = _link(op, Mode())

    @numba_njit(fastmath=False)
    def remembered_values(table: Floats, seen: Floats, known: Floats) -> Floats:
        numbers, no_params = find(), np.empty((0, 1))
        _check_shapes(numbers, table.T, no_params, False)
        outputs = np.empty((numbers[N_OUTPUTS], len(table)))
        if len(table) == len(seen) and _same(table.ravel(), seen.ravel()):
            copy_into(outputs.ravel(), known.ravel())
        else:
            linking.run_forward(numbers, table.T, no_params, outputs)
        return outputs

    return remembered_values, key


@register_jitable
def _same(first: Floats, second: Floats) -> bool:
    differences = 0
    for k in range(first.size):  # without an early exit, the loop vectorises
        differences += first[k] != second[k]
    return differences == 0
