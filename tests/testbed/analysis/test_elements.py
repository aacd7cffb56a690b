import numpy as np

from calibration.estimate import Estimate
from calibration.model import Board, SurfaceModel
from testbed.analysis.elements import element_map, state_table


def test_gains_and_states_come_back_whatever_all_states_share():
    gains, table = np.array([1, 10j, -0.1 - 0.1j, 5]), np.array([1, 0.1j, 0])
    response = (np.outer(gains, table) + 3j)[..., None]
    model = SurfaceModel(Board(2, 2, 3, off_state=2), 0, response)
    estimate = Estimate(model, np.zeros(response.shape), 0.0, 0, dead=(3,))
    elements = [[0, 90, -135, np.nan], [0, 20, -16.9897, np.nan]]
    np.testing.assert_allclose(element_map(estimate), elements, atol=1e-4)
    np.testing.assert_allclose(
        state_table(estimate), [[0, 90, np.nan], [0, -20, np.nan]], atol=1e-9
    )
