"""The columns of a run, as runs.csv has them and as every table and figure reads them."""

from typing import NamedTuple


class Column(NamedTuple):
    kind: type
    """`str`, `float` or `bool`."""
    is_required: bool = False
    """Whether a runs.csv of anyone's making must have it."""
    of_instance: bool = False
    """Whether it is copied from the instance's file."""
    default: str | float | None = None
    """What an empty cell stands for."""


COLUMNS = {
    "instance": Column(str, is_required=True),
    "problem": Column(str, is_required=True, of_instance=True),
    "nodes": Column(float, is_required=True, of_instance=True),
    "edges": Column(float, is_required=True, of_instance=True),
    "scenarios": Column(float, is_required=True, of_instance=True),
    "beta": Column(float, is_required=True, of_instance=True),
    "draw": Column(float, is_required=True, of_instance=True),
    "solver": Column(str, is_required=True),
    "config": Column(str, is_required=True),
    "status": Column(str, is_required=True),
    "objective": Column(float, is_required=True),
    "bound": Column(float, is_required=True),
    "gap": Column(float, is_required=True),
    "time": Column(float, is_required=True),
    "tree_nodes": Column(float, is_required=True),
    "iterations": Column(float, is_required=True),
    "oracle_calls": Column(float, is_required=True),
    "uncertainty": Column(str, of_instance=True, default="scenarios"),
    "tsplib": Column(str, of_instance=True),
    "paper": Column(bool, of_instance=True),
    "checksum": Column(str),
    "drop": Column(str),
    "warm_start": Column(bool),
    "settings": Column(str),
    "root_only": Column(bool),
    "time_limit": Column(float, default=float("inf")),
    "memory_limit": Column(float, default=float("inf")),
    "cpu_time": Column(float),
    "peak_memory": Column(float),
    "oracle_time": Column(float),
    "master_time": Column(float),
    "error": Column(str),
    "machine": Column(str),
    "versions": Column(str),
    "run_id": Column(str),
    "threads": Column(float, default=1),
    "method": Column(str),
    "size": Column(float, of_instance=True),
    "shape": Column(float, of_instance=True),
    "repeat": Column(float, default=0),
    "class_name": Column(str, of_instance=True),
    "instance_folder": Column(str),
    "tolerance": Column(float, default=0),
    "incumbents": Column(str),
}
"""In the order of the file. A new one goes last, and takes its value from the field of `Record`
that has its name."""
INSTANCE_COLUMNS = [name for name, column in COLUMNS.items() if column.of_instance]
