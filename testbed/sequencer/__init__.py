"""Plan a campaign, calibrate, and play it block by block."""
