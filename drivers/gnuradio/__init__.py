"""Any software radio behind a GNU Radio flowgraph.

`variables` reads and sets the flowgraph's variables over XML-RPC. `transmit` and `receive` carry
the samples over ZeroMQ, in the format that `messages` reads. Nothing here imports GNU Radio.
"""

from drivers.gnuradio.radio import GnuRadio

__all__ = ["GnuRadio"]
