"""A user's file, DataFrame or graph becomes an instance, by one route.

`load` takes files through `formats`, and `python` takes objects. A source with cells becomes one of
the `grids`; one step decides its `roles`; `layouts` reads it by these as a `Table`; and `build`
makes the instance from that.
"""
