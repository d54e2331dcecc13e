"""Working arrays inside kernels."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

_CACHE_LINE = 64


@intrinsic
def scratch(_: Any, shape: Any, dtype: Any) -> Any:
    """In a kernel: ``np.empty(shape, dtype)``, aligned to a cache line.

    numba compiles its own anew for each shape and type, which is a tenth of a first run's time.
    """
    sizes = tuple(shape) if isinstance(shape, types.BaseTuple) else (shape,)
    kind = types.Array(dtype.dtype, len(sizes), "C")

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[0]) if kind.ndim > 1 else values[:1]
        lengths = [
            context.cast(builder, *each, types.intp) for each in zip(given, sizes, strict=True)
        ]
        item = context.get_data_type(kind.dtype)
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _CACHE_LINE)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), item.as_pointer())
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=data,
            shape=lengths,
            strides=strides[1:],
            itemsize=strides[-1],
            meminfo=memory,
        )
        return array._getvalue()  # noqa: SLF001 (as numba's guide to extensions does)

    return kind(shape, dtype), lower
