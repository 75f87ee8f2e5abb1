"""Room to work in, for kernels that cannot allocate."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

#: The most numbers in one such array.
STACK_SIZE = 2**14


@intrinsic
def on_stack(typing_context: Any, rows: Any, columns: Any) -> Any:
    """Return an unset matrix that lasts until the calling kernel returns."""
    kind = types.float64[:, ::1]

    def generate(context: Any, builder: Any, signature: Any, shape: Any) -> Any:
        array, itemsize = context.make_array(kind)(context, builder), cgutils.intp_t(8)
        data = cgutils.alloca_once(builder, context.get_value_type(types.float64), STACK_SIZE)
        strides = [builder.mul(shape[1], itemsize), itemsize]
        populate_array(array, data, list(shape), strides, itemsize, meminfo=None)
        return array._getvalue()

    return kind(types.intp, types.intp), generate
