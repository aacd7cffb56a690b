"""Let a result show itself as a table in a Jupyter notebook."""

from importlib import import_module


class ShownInNotebooks:
    """A base for the results that `testbed.notebook` has a table for."""

    def _repr_html_(self) -> str:
        # Like the command line, the tables are a top layer that knows every result. It is loaded
        # only when a notebook asks, so that no lower layer depends on it otherwise.
        return str(import_module("testbed.notebook").html(self))
