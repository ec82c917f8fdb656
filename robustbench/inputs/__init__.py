"""A user's file, DataFrame or graph becomes an instance, by one route.

`load` takes files through `formats`, and `python` takes objects. A source with cells becomes one of
the `grids`, of which one of the `layouts` makes a `Table`. `build` makes the instance from that.
"""
