"""The drivers that come with the testbed, by the names that a bench file gives them."""

RADIOS = {
    "usrp": "drivers.usrp:Usrp",
    "pluto": "drivers.pluto:Pluto",
    "gnuradio": "drivers.gnuradio:GnuRadio",
}
BUILT_IN = {
    "surface": {
        "controller": "drivers.controller:ControllerSurface",
        "open-source-ris": "drivers.open_source_ris:OpenSourceRis",
        **dict.fromkeys(("described", "openris", "glasgow"), "drivers.described:DescribedSurface"),
    },
    "amplifiers": {"numato": "drivers.numato:NumatoAmplifiers"},
    "generator": {
        "keysight-mxg": "drivers.keysight_mxg:KeysightMxg",
        "rs-smw": "drivers.rs_smw:RsSmw",
        **RADIOS,
    },
    "analyser": {
        "keysight-xseries": "drivers.keysight_xseries:KeysightXSeries",
        "rs-fsw": "drivers.rs_fsw:RsFsw",
        **RADIOS,
    },
    "radio": RADIOS,
    "vna": {
        "keysight-pna": "drivers.keysight_pna:KeysightPna",
        "keysight-ena": "drivers.keysight_ena:KeysightEna",
        "copper-mountain": "drivers.keysight_ena:CopperMountain",
        "rs-znb": "drivers.rs_znb:RsZnb",
    },
    "supply": {
        "keysight-e36300": "drivers.keysight_e36300:KeysightE36300",
        "rs-hmp": "drivers.rs_hmp:RsHmp",
    },
}
# These amplifiers are switched by the device of another role, or there are none.
INDIRECT_AMPLIFIERS = ("controller", "supply", "none")


def built_in_names(role: str) -> list[str]:
    return [*BUILT_IN[role], *(INDIRECT_AMPLIFIERS if role == "amplifiers" else ())]


def is_built_in(role: str, name: str) -> bool:
    return name in built_in_names(role)
