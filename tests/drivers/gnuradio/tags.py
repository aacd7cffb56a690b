"""Run by GNU Radio's Python: publish a ramp that carries a tag of every type, until killed."""

import pmt
from gnuradio import blocks, gr, zeromq

values = [
    pmt.PMT_T,
    pmt.PMT_F,
    pmt.PMT_NIL,
    pmt.intern("text"),
    pmt.from_long(-3),
    pmt.from_long(2**40),
    pmt.from_double(2.5),
    pmt.from_complex(1 - 2j),
    pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25)),
    pmt.cons(pmt.PMT_T, pmt.PMT_F),
    pmt.make_vector(2, pmt.from_long(1)),
    pmt.to_pmt({"a": 1, "b": 2}),
]
for kind in ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"):
    values.append(getattr(pmt, f"make_{kind}vector")(3, 1))
tags = [
    gr.python_to_tag({"offset": at, "key": pmt.intern("k"), "value": value, "srcid": pmt.PMT_F})
    for at, value in enumerate(values)
]
graph = gr.top_block()
ramp = blocks.vector_source_c([n - 1j for n in range(100)], True, 1, tags)
sink = zeromq.pub_sink(8, 1, "tcp://127.0.0.1:0", 100, True)
graph.connect(ramp, blocks.throttle(8, 20e3), sink)
print(sink.last_endpoint(), flush=True)
graph.run()
