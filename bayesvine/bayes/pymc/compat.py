"""What differs between PyMC 5 with PyTensor 2, and their successors."""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import pytensor
from pytensor.graph.op import Op

PYTENSOR_3 = int(pytensor.__version__.split(".")[0]) >= 3


class PortableOp(Op):
    """An Op for both versions of PyTensor. A subclass defines `pullback` and `output_shapes`."""

    def output_shapes(self, input_shapes: Sequence[Any]) -> list[Any]:
        """The outputs' shapes, in terms of the inputs'."""
        raise NotImplementedError

    if PYTENSOR_3:

        def infer_shape(self, node: Any, input_shapes: Sequence[Any]) -> list[Any]:
            """See `output_shapes`."""
            return self.output_shapes(input_shapes)

    else:

        def infer_shape(self, fgraph: Any, node: Any, input_shapes: Sequence[Any]) -> list[Any]:  # type: ignore[misc]
            """See `output_shapes`."""
            return self.output_shapes(input_shapes)

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            """The earlier name of `pullback`."""
            return self.pullback(inputs, outputs, cotangents)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence PyMC's running commentary, and PyTensor 2's remark that it found no BLAS."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield
    finally:
        logger.setLevel(level)
