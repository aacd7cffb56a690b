from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_focusing_shows_the_result_and_saves_the_pattern(open_app):
    async def script(user):
        await user.idle()
        await user.press("2", "f")
        await user.sees("dB measured", "over the mean of 200 random patterns", "states left")
        assert user.app.state.session.bench.surface.read_pattern().tolist() == (
            user.app.state.focused.states.ravel().tolist()
        )
        await user.press("escape")
        await user.sees("There is no calibration yet")

    open_app(script)
    assert len(list(Path().glob("focus-*.csv"))) == 1
