"""Calibrate the virtual bench's surface, look at the result, and run a campaign with it."""

import time

import numpy as np

import testbed

stamp = time.strftime("%Y%m%d-%H%M%S")  # a file is never overwritten
campaign = testbed.changed(testbed.load_campaign(), {"calibration": {"accuracy_deg": 2.0}})
with testbed.connect() as bench:  # or testbed.connect("bench.toml")
    calibration = testbed.calibrate(campaign, bench)
    testbed.save_calibration(calibration, f"calibration-{stamp}.h5")
    short = testbed.changed(campaign, {"sweep": {"power_dbm": [3, 5]}})
    result = testbed.run(short, bench, calibration=calibration, out=f"capture-{stamp}.h5")

response = calibration.estimate.model.response  # element × state × amplifier
print("Phases of the first row in state 0:", np.angle(response[:16, 0, 0], deg=True).round())
print("Check:", calibration.estimate.check)
print("Verdict:", result.verdict)
