"""A Parquet file as a grid."""

from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.inputs.grids.frame_grid import FrameGrid, frame_grid
from robustbench.inputs.limits import check_bytes, check_values, check_variables


def parquet_grid(source: Source) -> FrameGrid:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f"{source}: Parquet needs the extra `parquet`: pip install pyarrow"
        ) from None
    try:
        with source.open() as file:
            reader = parquet.ParquetFile(file)
            about = reader.metadata
            check_variables(source, about.num_rows)
            check_values(source, about.num_rows * about.num_columns)
            groups = map(about.row_group, range(about.num_row_groups))
            check_bytes(source, sum(group.total_byte_size for group in groups))
            frame = reader.read(use_pandas_metadata=True).to_pandas()
    except (ArrowException, OSError) as error:
        raise InputError(f"{source}: damaged, or not a Parquet file ({error})") from None
    if frame.empty:
        raise InputError(f"{source}: the file holds no data")
    unnamed_numbers = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    square = set(map(str, frame.index)) == set(map(str, frame.columns))
    return frame_grid(frame, from_python=False, with_index=square or not unnamed_numbers)
