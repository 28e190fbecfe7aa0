"""Pass a record from kernel to kernel as one pointer. Only `numba_internals` imports this file.

numba passes a NamedTuple as all of its numbers, and each array in it is seven or more. So a call with a few records
would copy several hundred, and the code for that would be half of what is compiled. Instead, the kernel that holds the
record copies it to its stack, and the kernels below it read their fields from there.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed, lower_cast, lower_getattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

_NOT_KEPT = "captures(none)" if "captures(none)" in ir.ArgumentAttributes._known else "nocapture"  # LLVM renamed it


class Reference(types.Type):
    """To a record that a caller holds. It can be passed on, and its fields can be read by name."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"&{record}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.record else None


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        self._record = manager.lookup(reference.record).get_value_type()
        super().__init__(manager, reference, self._record.as_pointer())

    def from_argument(self, builder: Any, pointer: Any) -> Any:
        """Say that the fields can be read at any time and never change, or no loop that used one would vectorise."""
        layout = binding.create_target_data(builder.module.data_layout)
        pointer.attributes.dereferenceable = self._record.get_abi_size(layout)
        pointer.attributes.align = self._record.get_abi_alignment(layout)
        pointer.add_attribute("noalias")
        pointer.add_attribute(_NOT_KEPT)
        return pointer


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.record.fields, reference.record, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    place = reference.record.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, place))
    return impl_ret_borrowed(context, builder, reference.record[place], field)


@lower_cast(types.BaseNamedTuple, Reference)
def _copy_to_stack(context: Any, builder: Any, record: Any, reference: Reference, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)
