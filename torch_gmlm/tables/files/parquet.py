"""Parquet."""

from torch_gmlm.tables.files.content import File, decoding
from torch_gmlm.tables.size import check_memory
from torch_gmlm.tables.table import Table

START = rb"PAR1"
_KIND = "a Parquet file"


def read(file: File) -> Table:
    parquet = file.library("pyarrow.parquet", _KIND, "parquet")
    arrow = file.library("pyarrow", _KIND, "parquet")
    with decoding(file.name, _KIND):
        opened = parquet.ParquetFile(arrow.BufferReader(file.data))
        groups = list(map(opened.metadata.row_group, range(opened.num_row_groups)))
        check_memory(file.name, sum(group.total_byte_size for group in groups))
        check_memory(file.name, 8 * opened.metadata.num_rows * opened.metadata.num_columns)
        data = opened.read()
        described = (data.schema.pandas_metadata or {}).get("columns", ())
        chosen = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}
        for k, column in enumerate(data.schema):
            # Other writers list a dictionary in the order of first appearance, which nobody chose.
            is_coded = arrow.types.is_dictionary(column.type)
            if is_coded and not column.type.ordered and column.name not in chosen:
                data = data.set_column(k, column.name, data[k].cast(column.type.value_type))
        return Table.of(data.to_pandas(integer_object_nulls=True), file.name).numbered()
