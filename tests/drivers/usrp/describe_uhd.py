"""Print the names, values and signatures of the `uhd` that this interpreter imports, as JSON.

It builds value types only, and never a device. Its arguments are folders to look in first.
"""

import ast
import inspect
import json
import re
import sys

sys.path[:0] = sys.argv[1:]
import uhd  # noqa: E402


def signatures(function):
    """Each overload, as its arguments' names and defaults. A name that cannot be used is ""."""
    if inspect.isfunction(function):
        return [
            [
                [each.name * (each.kind != each.POSITIONAL_ONLY)]
                + [each.default] * (each.default is not each.empty)
                for each in inspect.signature(function).parameters.values()
                if each.name != "self"
            ]
        ]
    lines = re.findall(r"^(?:\d+\. )?\w+\((.*)\) -> ", function.__doc__ or "", re.M)
    return [
        [
            [re.sub(r"^arg\d$", "", name), *([literal(default)] if default else [])]
            for name, default in re.findall(r"(?:^|, )(\w+): [^=,]+(?:= ([^,]+))?", line)
            if name != "self"
        ]
        for line in lines
    ]


def literal(text):
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text


def describe(kind):
    if hasattr(kind, "__members__"):
        return {name: member.value for name, member in kind.__members__.items()}
    members = {name: getattr(kind, name) for name in dir(kind) if name[0] != "_"}
    return {name: signatures(each) if callable(each) else None for name, each in members.items()}


types = uhd.types
command = types.StreamCMD(types.StreamMode.start_cont)
sent, received = types.TXMetadata(), types.RXMetadata()
classes = {
    f"{module}.{name}": describe(kind)
    for module in ("types", "usrp")
    for name, kind in vars(getattr(uhd, module)).items()
    if isinstance(kind, type)
    and kind.__module__.startswith("uhd")
    and name not in ("RadioLink", "_View")
}
values = {
    "command": [command.stream_now, command.num_samps, command.time_spec.get_real_secs()],
    "sent": [sent.has_time_spec, sent.start_of_burst, sent.end_of_burst],
    "received": [received.error_code.name, received.end_of_burst, received.out_of_sequence],
    "ticks": round(types.TimeSpec.from_ticks(3_000_001, 2e6).get_real_secs(), 12),
    "tuning": [types.TuneRequest(1e9, -2e6).rf_freq, types.TuneRequest(1e9).rf_freq],
    "range": [getattr(types.MetaRange(1.0, 9.0, 0.5), n)() for n in ("start", "stop", "step")],
    "sensor": types.SensorValue("lo", True, "locked", "unlocked").to_bool(),
    "channels": uhd.usrp.StreamArgs("fc32", "sc16").channels,
}
print(json.dumps({"classes": classes, "values": values, "emulated": hasattr(uhd, "EMULATED")}))
