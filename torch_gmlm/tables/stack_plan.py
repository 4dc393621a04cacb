"""The roles of the columns and the names of the axes, where the samples are arrays already."""

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.new_data import EarlierTable
from torch_gmlm.tables.plan import Plan, find_covariates, split_list
from torch_gmlm.tables.spelling import column_key, listing
from torch_gmlm.tables.stack import Stack
from torch_gmlm.tables.table import Table


def stack_plan(
    table: Table,
    stack: Stack,
    earlier: EarlierTable | None,
    given: frozenset[str],
    from_files: bool,
) -> Plan:
    """A mode that is no column, of the metadata for instance, names an axis of the arrays."""
    options = stack.options
    names = split_list(table, options.sample)
    may_be_void = earlier or (from_files and len(names) == 1)
    if may_be_void and any(table.find(name) is None for name in names):
        names = []
    plan = Plan([table.require(name, "the samples") for name in names], None, {})
    if options.response:
        name = options.response
        plan.response = table.find(name) if earlier else table.require(name, "the response")
    is_whole = earlier is not None and len(earlier.modes) == len(stack.modes)
    found = {m: None if is_whole else table.find(m) for m in split_list(table, options.modes)}
    plan.row_modes = {table.names[k]: k for k in found.values() if k is not None}
    if plan.row_modes and not plan.sample:
        raise InputError(
            "sample must name what tells the samples apart, since there is an array for each "
            f"{listing(plan.row_modes)}"
        )
    taken = {column_key(mode) for mode in stack.modes if mode}
    free = [mode for mode, k in found.items() if k is None and column_key(mode) not in taken]
    count = stack.modes.count(None)
    if earlier and "modes" not in given and (earlier.columns or len(free) > count):
        free = []
    if len(free) > count:
        raise InputError(
            f"modes names {listing(free)}, but the samples of {table.name} have only {count} "
            "axes without a name"
        )
    plan.heading_modes = [
        mode or (free.pop(0) if free else f"mode {k}") for k, mode in enumerate(stack.modes)
    ]
    plan.modes = [*plan.row_modes, *plan.heading_modes]
    asked = list(map(column_key, found))
    if None not in stack.modes and sorted(asked) == sorted(map(column_key, plan.modes)):
        plan.modes.sort(key=lambda mode: asked.index(column_key(mode)))
    find_covariates(table, options, plan, bool(earlier))
    return plan
