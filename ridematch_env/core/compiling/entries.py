"""Reads and writes single entries of arrays in fewer instructions than Numba emits.

Numba's are about a third of all that LLVM has to parse and optimise.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_PLAIN = types.Integer | types.Float | types.Boolean


class _EntryLower(Lower):
    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._entry(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        entry = self.context.unpack_value(self.builder, dtype, pointer)
        return self.context.cast(self.builder, entry, dtype, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(value.name)
        if not isinstance(kind, _PLAIN) or (pointer := self._entry(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        dtype = self.typeof(target.name).dtype
        entry = self.context.cast(self.builder, self.loadvar(value.name), kind, dtype)
        return self.context.pack_value(self.builder, dtype, entry, pointer)

    def _entry(self, array: Any, index: Any) -> Any:
        """The entry's address, or None for anything but whole numbers into a plain array."""
        context, builder = self.context, self.builder
        kind, given = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(given, types.BaseTuple)
        axes = list(given) if several else [given]
        if not (
            type(kind) is types.Array
            and isinstance(kind.dtype, _PLAIN)
            and kind.aligned
            and len(axes) == kind.ndim
            and all(isinstance(axis, types.Integer) for axis in axes)
            and not context.enable_boundscheck
        ):
            return None
        model, whole = context.data_model_manager[kind], self.loadvar(array.name)
        shape, strides = cgutils.unpack_tuple(builder, model.get(builder, whole, "shape")), []
        if kind.layout == "A":
            strides = cgutils.unpack_tuple(builder, model.get(builder, whole, "strides"))
        places = self.loadvar(index.name)
        places = cgutils.unpack_tuple(builder, places, len(axes)) if several else [places]
        for at, axis in enumerate(axes):
            places[at] = place = context.cast(builder, places[at], axis, types.intp)
            if axis.signed:  # A negative one counts from the end.
                behind = cgutils.is_neg_int(builder, place)
                places[at] = builder.select(behind, builder.add(place, shape[at]), place)
        data = model.get(builder, whole, "data")
        return cgutils.get_item_pointer2(
            context, builder, data, shape, strides, kind.layout, places
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class EntryLowering(NativeLowering):
    _name = "ridematch_lowering"
    lowering_class = _EntryLower
