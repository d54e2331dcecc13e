import pytest
import QuantLib as ql
from hypothesis import settings

import qlstop_quantlib
from markets import TODAY

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def registered():
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY
    yield
    qlstop_quantlib.unregister()
