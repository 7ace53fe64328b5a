"""A step in Numba's compiler that spares kernels the counting of references to arrays.

Numba counts each use of an array with an atomic instruction, which can be a third of a scan's time. A function
that neither makes nor returns an array only borrows those of its caller, so its counts change nothing.
"""

from typing import Any

from llvmlite import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_COUNTING = "NRT_incref", "NRT_decref"


def _has_pointer(kind: Any) -> bool:
    return isinstance(kind, ir.PointerType) or any(map(_has_pointer, getattr(kind, "elements", ())))


def _may_give_array(function: Any) -> bool:
    """Numba's own functions, whose names are mangled, return their value through their first argument."""
    if not isinstance(function, ir.Function) or function.name.startswith("NRT_"):
        return True
    value = getattr(function.args[0].type, "pointee", None) if function.args else None
    return function.name.startswith("_ZN") and any(map(_has_pointer, getattr(value, "elements", ())))


class _Lower(Lower):  # type: ignore[misc]
    def post_lower(self) -> None:
        super().post_lower()
        calls = [
            step for block in self.function.blocks for step in block.instructions if step.opname == "call"
        ]
        counts = {call for call in calls if call.callee.name in _COUNTING}
        if not any(map(_may_give_array, [self.function, *(c.callee for c in calls if c not in counts)])):
            for block in self.function.blocks:
                block.instructions[:] = [step for step in block.instructions if step not in counts]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "streamproc_lowering", _Lower


class Borrowing(CompilerBase):  # type: ignore[misc]
    """For kernels on numbers and arrays. One that puts an array into a list would need its count."""

    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(_Lowering if step is NativeLowering else step, text) for step, text in steps.passes]
        steps.finalize()
        return [steps]
