"""Threads take turns at the interpreter without going to sleep.

A thread that ends a kernel while another runs Python would sleep on the GIL. The other needs it
for some tens of microseconds, but waking takes a hundred or more, which cost a second thread half
of its gain. So a kernel first waits awake, for a bounded time, until the other is in a kernel too.
Without that, a price on two threads takes 1.1 to 1.4 times as long (docs/benchmarks.md).

The flag is only a hint: the GIL still does the locking, and no result depends on it.
"""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, compiler, compiler_machinery, types
from numba.core import ir as numba_ir
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic

_TRIES = 1_200
_FLAG, _YIELD, _WORD = "qlstop_python_is_busy", "qlstop_yield", ir.IntType(32)
_flag = ctypes.c_int32(0)

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
binding.add_symbol(_FLAG, ctypes.addressof(_flag))
binding.add_symbol(_YIELD, ctypes.cast(_yield, ctypes.c_void_p).value)


def _flag_in(module: Any) -> Any:
    return module.globals.get(_FLAG) or ir.GlobalVariable(module, _WORD, _FLAG)


def _call_yield(builder: Any) -> None:
    kind = ir.FunctionType(_WORD, [])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])


@intrinsic
def pause(_: Any) -> Any:
    """In a kernel: let another thread have this core, if one wants it."""
    return types.none(), lambda _, builder, *__: _call_yield(builder)


@intrinsic
def _give_turn(_: Any) -> Any:
    def lower(_: Any, builder: Any, *__: Any) -> None:
        builder.atomic_rmw("xchg", _flag_in(builder.module), _WORD(0), "monotonic")

    return types.none(), lower


@intrinsic
def _take_turn(_: Any) -> Any:
    def lower(_: Any, builder: Any, *__: Any) -> None:
        with cgutils.for_range(builder, _WORD(_TRIES)) as loop:
            was_busy = builder.atomic_rmw("xchg", _flag_in(builder.module), _WORD(1), "monotonic")
            with builder.if_then(cgutils.is_null(builder, was_busy)):
                loop.do_break()
            _call_yield(builder)

    return types.none(), lower


def _insert(block: Any, place: int, function: Any) -> None:
    """A call of `function`, before the block's statement at `place`."""
    where = block.loc
    name, result = (block.scope.make_temp(where) for _ in range(2))
    block.body[place:place] = [
        numba_ir.Assign(numba_ir.Global("turn", function, where), name, where),
        numba_ir.Assign(numba_ir.Expr.call(name, (), (), where), result, where),
    ]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _AddTurns(compiler_machinery.FunctionPass):
    _name = "qlstop_add_turns"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        for block in blocks.values():
            if isinstance(block.terminator, numba_ir.Return):
                _insert(block, -1, _take_turn)
        first = blocks[min(blocks)]
        _insert(first, state.func_ir.arg_count, _give_turn)
        return True


class TakingTurns(compiler.CompilerBase):
    """numba's own pipeline, for a function that gives up its turn on entry and waits on return."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_AddTurns, IRProcessing)
        pipeline.finalize()
        return [pipeline]
