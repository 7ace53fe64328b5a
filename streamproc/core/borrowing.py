"""A step in Numba's compiler that spares kernels the counting of references to arrays.

Numba counts each use of an array with an atomic instruction, which took a tenth of a farm's replay. A
function that returns no array only borrows those that it is given, so they need no count.
"""

from typing import Any

from numba import types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):  # type: ignore[misc]
    def extract_function_arguments(self) -> Any:
        given = super().extract_function_arguments()
        if not self.context.data_model_manager[self.fndesc.restype].contains_nrt_meminfo():
            self.fnargs = tuple(map(self._borrowed, self.fndesc.argtypes, given))
        return self.fnargs

    def _borrowed(self, kind: Any, value: Any) -> Any:
        """An array without an owner, which is its first field, is not counted."""
        if isinstance(kind, types.Array):
            return self.builder.insert_value(value, value.type.elements[0](None), 0)
        for place, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            own = self._borrowed(part, self.builder.extract_value(value, place))
            value = self.builder.insert_value(value, own, place)
        return value


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "streamproc_lowering", _Lower


class Borrowing(CompilerBase):  # type: ignore[misc]
    """For kernels on numbers and arrays. One that left an array in its caller's list would need the count."""

    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(_Lowering if step is NativeLowering else step, text) for step, text in steps.passes]
        steps.finalize()
        return [steps]
