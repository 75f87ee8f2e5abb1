"""Machine code from elsewhere: SciPy's special functions, and PyTensor's own for any other Op."""

import ctypes
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy.special import cython_special

_API = ctypes.pythonapi
_NAME = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", _API))
_POINTER = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", _API)
)


class Special(NamedTuple):
    """A function of SciPy's. It takes so many doubles, and then an integer that it ignores."""

    name: str
    arguments: int

    @property
    def address(self) -> int:
        """Where it is in this process, or 0 if SciPy has no such function."""
        return _special_address(self)


@cache
def _special_address(function: Special) -> int:
    wanted = f"double ({'double, ' * function.arguments}int __pyx_skip_dispatch)".encode()
    for key, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{function.name}", key) and _NAME(capsule) == wanted:
            return int(_POINTER(capsule, wanted))
    return 0


class Opaque:
    """One node of a graph, as a function from one flat array to another. It is slow to compile."""

    def __init__(self, node: Any, values: Sequence[np.ndarray]) -> None:
        sizes = [value.size * (value.dtype == object) for value in values]
        self._flat, self._code = pt.dvector(), None
        inputs = [
            _like(variable, self._flat[end - size : end].reshape(value.shape) if size else value)
            for variable, value, size, end in zip(
                node.inputs, values, sizes, np.cumsum(sizes), strict=True
            )
        ]
        self._name, outputs = str(node.op), node.op.make_node(*inputs).outputs
        self._results = pt.concatenate([output.astype("float64").ravel() for output in outputs])
        self.arguments = sum(sizes)
        trial = np.random.default_rng(0).uniform(0.1, 0.9, self.arguments)
        shapes = [output.shape for output in outputs]
        found = pytensor.function([self._flat], shapes, "FAST_COMPILE", on_unused_input="ignore")
        self.shapes = [tuple(shape.tolist()) for shape in found(trial)]
        self.size = sum(int(np.prod(shape)) for shape in self.shapes)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_code": None}

    def _compile(self) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*object mode")
            try:
                inner = pytensor.function([self._flat], [self._results], "NUMBA").vm.jit_fn
            except UserWarning:
                raise ValueError(
                    f"The density uses {self._name}, which runs only in Python. Write that part "
                    "with the functions of pytensor.tensor."
                ) from None
        arguments, size, array = self.arguments, self.size, numba.types.CPointer(numba.float64)

        def call(given: Any, out: Any) -> None:
            results = numba.carray(out, size)
            try:
                results[:] = inner(numba.carray(given, arguments).copy())[0]
            except Exception:
                results[:] = np.nan

        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            return numba.cfunc(numba.void(array, array))(call)

    @property
    def address(self) -> int:
        """Where its code is in this process."""
        code = self._code = self._code or self._compile()
        return int(code.address)


def _like(variable: Any, value: Any) -> Any:
    """Return a tensor or an array as an input of a node's own type."""
    if isinstance(variable, pytensor.graph.basic.Constant):
        return variable
    tensor = pt.as_tensor(value).astype(variable.dtype)
    if isinstance(variable.type, pt.TensorType):
        return pt.specify_shape(tensor, variable.type.shape) if tensor.ndim else tensor
    return pt.scalar_from_tensor(tensor)


class Output(NamedTuple):
    """One entry of what an `Opaque` returns."""

    function: Opaque
    place: int
