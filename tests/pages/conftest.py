from tests.browser import browser  # noqa: F401
from tests.episode import episode  # noqa: F401
