"""Translate a kernel that creates no arrays into less of LLVM's intermediate code.

Numba calls this step lowering. It copies a whole array descriptor, or a whole tuple of them, to the
stack for each use, and LLVM then spends most of its time removing those copies. Here they are never
made. The arithmetic is unchanged, and so are the results.
"""

from collections import Counter
from typing import Any

from numba.core import cgutils, ir, types
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs, must_use_alloca
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types.containers import BaseTuple
from numba.np.arrayobj import load_item, store_item

from mec_core.solvers.internals import check_overrides


class _LowerInPlace(Lower):
    """Numba's lowering, with short cuts that hold only where references are not counted."""

    def _find_singly_assigned_variable(self) -> None:
        """Choose the variables that need no stack slot: those set once, before each of their uses.

        Numba chooses only those that stay within one basic block.
        """
        blocks = self.func_ir.blocks
        assignments = [
            (each.target.name, label)
            for label, block in blocks.items()
            for each in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assignments)
        set_in = {name: label for name, label in assignments if counts[name] == 1}
        dominators = compute_cfg_from_blocks(blocks).dominators()
        for label, names in compute_use_defs(blocks).usemap.items():
            for name in names & set_in.keys():
                # Blocks are lowered in the order of their labels.
                if not (set_in[name] < label and set_in[name] in dominators.get(label, ())):
                    del set_in[name]
        self._singly_assigned_vars = set_in.keys() - must_use_alloca(blocks)
        self._blk_local_varmap: dict[str, Any] = {}

    def delvar(self, name: str) -> None:
        """Do nothing, as there is no reference to release."""

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if count := _count_integer_indices(self, expr.value, index):
                return _get_item(self, expr.value, index, count, resty)
        return super().lower_expr(resty, expr)

    def lower_inst(self, inst: Any) -> Any:
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
            count, kind = (
                _count_integer_indices(self, inst.target, index),
                self.typeof(inst.target.name),
            )
            if count and count == kind.ndim and isinstance(kind.dtype, types.Number):
                value = self._cast_var(inst.value, kind.dtype)
                return store_item(
                    self.context, self.builder, kind, value, _address(self, inst.target, index)
                )
        return super().lower_inst(inst)


check_overrides(_LowerInPlace)


def _index_types(lower: Lower, index: ir.Var) -> tuple[Any, ...]:
    kind = lower.typeof(index.name)
    return tuple(kind) if isinstance(kind, BaseTuple) else (kind,)


def _count_integer_indices(lower: Lower, array: ir.Var, index: ir.Var | None) -> int:
    """Return the number of indices in `array[index]`, or 0 unless all are integers."""
    if index is None or type(lower.typeof(array.name)) is not types.Array:
        return 0
    kinds = _index_types(lower, index)
    return len(kinds) if all(isinstance(kind, types.Integer) for kind in kinds) else 0


def _field(lower: Lower, array: ir.Var, name: str) -> Any:
    """Read a field of an array's descriptor. "shape" and "strides" are returned as lists."""
    kind = lower.typeof(array.name)
    position = lower.context.data_model_manager[kind].get_field_position(name)
    value = lower.builder.extract_value(lower.loadvar(array.name), position)
    return cgutils.unpack_tuple(lower.builder, value) if name in ("shape", "strides") else value


def _address(lower: Lower, array: ir.Var, index: ir.Var) -> Any:
    """Return a pointer to the first element of `array[index]`."""
    builder, kind, given = lower.builder, lower.typeof(array.name), lower.loadvar(index.name)
    is_tuple = isinstance(lower.typeof(index.name), BaseTuple)
    values = cgutils.unpack_tuple(builder, given) if is_tuple else [given]
    shape = _field(lower, array, "shape")
    indices = [cgutils.intp_t(0)] * kind.ndim
    for axis, (value, integer) in enumerate(zip(values, _index_types(lower, index), strict=True)):
        value = lower.context.cast(
            builder, value, integer, types.intp if integer.signed else types.uintp
        )
        if integer.signed:  # A negative index counts from the end.
            is_negative = builder.icmp_signed("<", value, value.type(0))
            value = builder.select(is_negative, builder.add(value, shape[axis]), value)
        indices[axis] = value
    strides = _field(lower, array, "strides") if kind.layout == "A" else None
    data = _field(lower, array, "data")
    return cgutils.get_item_pointer2(
        lower.context, builder, data, shape, strides, kind.layout, indices
    )


def _get_item(lower: Lower, array: ir.Var, index: ir.Var, count: int, result_type: Any) -> Any:
    """Return the element or the view `array[index]`, where `index` has `count` integers."""
    context, builder, kind = lower.context, lower.builder, lower.typeof(array.name)
    address = _address(lower, array, index)
    if count == kind.ndim:
        return context.cast(
            builder, load_item(context, builder, kind, address), kind.dtype, result_type
        )
    shape = _field(lower, array, "shape")[count:]
    size = shape[0]
    for length in shape[1:]:
        size = builder.mul(size, length, flags=["nsw"])
    fields = {
        **{name: _field(lower, array, name) for name in ("meminfo", "parent", "itemsize")},
        "nitems": size,
        "data": address,
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, _field(lower, array, "strides")[count:]),
    }
    model = context.data_model_manager[result_type]
    view = model.get_value_type()(None)
    for name, value in fields.items():
        view = builder.insert_value(view, value, model.get_field_position(name))
    return view


@register_pass(mutates_CFG=True, analysis_only=False)
class LoweringInPlace(NativeLowering):
    """The compiler pass that replaces Numba's `NativeLowering`. It does not check indices."""

    _name = "lowering_in_place"

    @property
    def lowering_class(self) -> type:
        return _LowerInPlace


check_overrides(LoweringInPlace)
