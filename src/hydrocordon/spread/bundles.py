"""Handing a bundle of arrays to compiled code as one pointer.

numba passes a NamedTuple as all of its numbers: over a hundred for a dozen arrays, written out again at every call.
That is most of what there is to compile.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Bundle = TypeVar("Bundle", bound=type)


def by_reference(bundle: Bundle) -> Bundle:
    """For a NamedTuple that Python makes, and that compiled code only reads by attribute."""

    @typeof_impl.register(bundle)
    def _type_of(value: Any, context: Any) -> _Reference:
        fields = [typeof_impl(field, context) for field in value]
        return _Reference(types.NamedTuple(fields, bundle))

    return bundle


class _Reference(types.Type):  # type: ignore[misc]
    """numba's type for the address of a bundle."""

    def __init__(self, bundle: Any) -> None:
        self.bundle = bundle
        super().__init__(f"Reference({bundle})")

    @property
    def key(self) -> Any:
        return self.bundle

    @property
    def mangling_args(self) -> tuple[str, list[Any]]:
        return f"Reference{self._code}", []


@register_model(_Reference)
class _Layout(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, layouts: Any, reference: _Reference) -> None:
        super().__init__(layouts, reference, layouts.lookup(reference.bundle).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        bundle = reference.bundle
        if name not in bundle.fields:
            return None
        return bundle[bundle.fields.index(name)]


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    field = builder.load(cgutils.gep_inbounds(builder, address, 0, reference.bundle.fields.index(name)))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@unbox(_Reference)
def _from_python(reference: _Reference, value: Any, call: Any) -> Any:
    """The bundle is laid out on the stack, where it stays until the kernel returns."""
    native = call.unbox(reference.bundle, value)
    address = cgutils.alloca_once_value(call.builder, native.value)
    # Fields are read as constants, which they are only from here on. A round trip through Python keeps LLVM from
    # reading one before it is written.
    number = call.pyapi.long_from_ulonglong(call.builder.ptrtoint(address, call.pyapi.ulonglong))
    settled = call.builder.inttoptr(call.pyapi.long_as_ulonglong(number), address.type)
    call.pyapi.decref(number)
    return NativeValue(settled, is_error=native.is_error, cleanup=native.cleanup)
